//! Writes the embedded English model again, from the embedded dictionary.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/english/graphones.bin");
    Ok(std::fs::write(path, otolith_lexicon::train_english_model()?)?)
}
