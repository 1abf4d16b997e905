//! Alone in its binary, since it counts every allocation of the process.

use otolith_recognizer::{Encoding, Event, Model, Options, RawFormat, Session};
use otolith_testkit::{Form, SAMPLE_RATE, Speech, ToyRecipe, pcm16};
use peak_alloc::PeakAlloc;

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

#[test]
fn memory_does_not_grow_with_the_length_of_a_stream() {
    let model = Model::load(ToyRecipe::new(Form::Binary).path("exp/toy")).unwrap();
    let mut options = Options::default();
    options.raw_format = RawFormat::new(Encoding::Pcm16, SAMPLE_RATE, 1).ok();
    let speech = Speech::of("one two three . . . . . . . . . . . . four five . .", 1);
    let audio = [pcm16(&speech.samples), vec![0; 160_000]].concat();
    let mut session = Session::live(&model, &options).unwrap();
    let mut peak_over = |rounds: usize| {
        HEAP.reset_peak_usage();
        let mut finals = 0;
        for chunk in std::iter::repeat_n(&audio, rounds).flat_map(|audio| audio.chunks(3200)) {
            session.push(chunk);
            while let Some(event) = session.next_event().unwrap() {
                finals += usize::from(matches!(event, Event::Final(it) if it.accepted));
            }
        }
        assert_eq!(finals, 2 * rounds);
        HEAP.peak_usage()
    };
    let (early, late) = (peak_over(10), peak_over(120));
    assert!(late < early + 200_000, "{early} bytes became {late}");
}
