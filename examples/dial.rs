//! Dials by voice with no server: `cargo run --release -p otolith-recognizer --example dial models/samples/digits.wav`.

use std::error::Error;

use otolith_recognizer::{Digits, Event, Grammar, Model, Options, Session};

fn print_events(session: &mut Session) -> Result<(), Box<dyn Error>> {
    while let Some(event) = session.next_event()? {
        match event {
            Event::Partial(partial) => println!("... {}", partial.text),
            Event::Final(result) => match result.reason {
                None => println!("dial {}", result.digits.unwrap_or_default()),
                Some(reason) => println!("refused: {reason:?}"),
            },
            _ => {}
        }
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let audio = std::fs::read(std::env::args_os().nth(1).ok_or("name a recording")?)?;
    // Make the model once. Its clones are cheap, and any thread may have one.
    let model = Model::load("en")?.with_grammar(&Grammar::digits(&Digits::default())?)?;
    let mut session = Session::live(&model, &Options::default())?;
    for chunk in audio.chunks(3200) {
        session.push(chunk);
        print_events(&mut session)?;
    }
    session.end();
    print_events(&mut session)
}
