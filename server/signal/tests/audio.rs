//! Every format must give the same two tones, at the same time and level.

use std::f64::consts::TAU;

use hound::{SampleFormat, WavSpec, WavWriter};
use otolith_signal::audio::{AudioDecoder, AudioError, Encoding, Flow, RawFormat, decode};
use otolith_testkit::{damaged, pcm16, random_chunks, wav};
use rand::prelude::*;

const RATE: u32 = 16_000;
const COMPRESSED: [(&str, &[u8], f64); 15] = [
    ("flac", include_bytes!("fixtures/tones.flac"), 70.0),
    ("ogg flac", include_bytes!("fixtures/tones-flac.oga"), 45.0),
    ("opus", include_bytes!("fixtures/tones.opus"), 15.0),
    ("vorbis", include_bytes!("fixtures/tones-vorbis.ogg"), 25.0),
    ("mp3", include_bytes!("fixtures/tones.mp3"), 20.0),
    ("m4a", include_bytes!("fixtures/tones.m4a"), 20.0),
    ("m4a with its index first", include_bytes!("fixtures/tones-first.m4a"), 8.0),
    ("fragmented mp4", include_bytes!("fixtures/tones-fragments.mp4"), 20.0),
    ("alac", include_bytes!("fixtures/tones-alac.m4a"), 70.0),
    ("webm", include_bytes!("fixtures/tones.webm"), 15.0),
    ("webm of unknown length", include_bytes!("fixtures/tones-live.webm"), 8.0),
    ("aiff", include_bytes!("fixtures/tones.aiff"), 45.0),
    ("ima adpcm", include_bytes!("fixtures/tones-ima.wav"), 20.0),
    ("ms adpcm", include_bytes!("fixtures/tones-ms.wav"), 20.0),
    ("gsm", include_bytes!("fixtures/tones-gsm.wav"), 10.0),
];
/// These do not say how much their encoder delayed them, which is so many samples.
const DELAYED: [(&str, &[u8], usize); 2] = [
    ("adts", include_bytes!("fixtures/tones.aac"), 1024),
    ("g722", include_bytes!("fixtures/tones-g722.wav"), 22),
];

fn tones_at(seconds: f64) -> f64 {
    8192.0 * (TAU * 440.0 * seconds).sin() + 4096.0 * (TAU * 1700.0 * seconds).sin()
}

/// Half a second.
fn tones(rate: u32) -> Vec<f32> {
    (0..rate / 2).map(|index| tones_at(f64::from(index) / f64::from(rate)).round() as f32).collect()
}

/// The signal-to-error ratio in dB, away from the edges, at the best lag of a sample or less.
fn fidelity(samples: &[f32]) -> f64 {
    let at_lag = |step: i32| {
        let (mut signal, mut error) = (0.0, 0.0);
        for index in (800..7200).step_by(7) {
            let expected = tones_at((index as f64 + f64::from(step) / 100.0) / f64::from(RATE));
            signal += expected.powi(2);
            error += (expected - f64::from(samples[index])).powi(2);
        }
        10.0 * f64::log10(signal / error)
    };
    (-100..=100).map(at_lag).fold(0.0, f64::max)
}

fn hound_wav(bits: u16, sample_format: SampleFormat, channels: u16) -> Vec<u8> {
    let spec = WavSpec { channels, sample_rate: RATE, bits_per_sample: bits, sample_format };
    let mut bytes = std::io::Cursor::new(Vec::new());
    let mut writer = WavWriter::new(&mut bytes, spec).unwrap();
    for sample in tones(RATE) {
        for channel in 0..channels {
            // Only the last channel has the signal.
            let gain = f32::from(channel + 1 == channels);
            let unit = sample * gain / 32_768.0;
            match sample_format {
                SampleFormat::Float => writer.write_sample(unit),
                _ => writer.write_sample((unit * 2f32.powi(i32::from(bits) - 1)).round() as i32),
            }
            .unwrap();
        }
    }
    writer.finalize().unwrap();
    bytes.into_inner()
}

fn sphere(fields: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("NIST_1A\n   1024\nsample_rate -i 16000\n{fields}\nend_head\n");
    [format!("{header:1024}").as_bytes(), data].concat()
}

fn raw(encoding: Encoding) -> Option<RawFormat> {
    Some(RawFormat::new(encoding, RATE, 1).unwrap())
}

fn all_files() -> Vec<Vec<u8>> {
    let mut files = vec![
        wav(&tones(44_100), 44_100),
        wav(&tones(12_347), 12_347),
        hound_wav(24, SampleFormat::Int, 3),
        sphere("sample_count -i 8000", &pcm16(&tones(RATE))),
    ];
    files.extend(COMPRESSED.map(|(_, bytes, _)| bytes.to_vec()));
    files.extend(DELAYED.map(|(_, bytes, _)| bytes.to_vec()));
    files
}

#[test]
fn wav_of_any_depth_and_channel_count_is_read() {
    use SampleFormat::{Float, Int};
    for (bits, format, least) in
        [(8, Int, 35.0), (16, Int, 80.0), (24, Int, 80.0), (32, Int, 80.0), (32, Float, 80.0)]
    {
        for channels in [1, 2, 6] {
            let samples = decode(&hound_wav(bits, format, channels), RATE, None).unwrap();
            assert_eq!(samples.len(), 8000);
            assert!(fidelity(&samples) > least, "{bits} bits, {channels} channels");
        }
    }
}

#[test]
fn any_rate_is_resampled_with_its_timing_kept() {
    for rate in [8000, 11_025, 12_347, 22_050, 32_000, 44_100, 48_000, 96_000, 191_999, 192_000] {
        let samples = decode(&wav(&tones(rate), rate), RATE, None).unwrap();
        assert!(samples.len().abs_diff(8000) <= 1, "{rate} Hz gave {} samples", samples.len());
        assert!(fidelity(&samples) > 45.0, "{rate} Hz: {} dB", fidelity(&samples));
    }
}

#[test]
fn sound_above_the_new_band_does_not_alias() {
    for rate in [44_100, 48_001] {
        let whistle = |index| 20_000.0 * (TAU * 9e3 * f64::from(index) / f64::from(rate)).sin();
        let whistle: Vec<f32> = (0..rate / 2).map(|index| whistle(index) as f32).collect();
        let samples = decode(&wav(&whistle, rate), RATE, None).unwrap();
        assert!(samples[800..7200].iter().all(|sample| sample.abs() < 20.0), "{rate} Hz");
    }
}

#[test]
fn compressed_formats_are_read_with_their_delay_removed() {
    for (name, bytes, least) in COMPRESSED {
        let samples = decode(bytes, RATE, None).unwrap();
        assert!((7990..9200).contains(&samples.len()), "{name}: {} samples", samples.len());
        assert!(fidelity(&samples) > least, "{name}: {} dB", fidelity(&samples));
    }
    for (name, bytes, delay) in DELAYED {
        assert!(fidelity(&decode(bytes, RATE, None).unwrap()[delay..]) > 20.0, "{name}");
    }
}

#[test]
fn a_flac_file_that_was_cut_between_frames_plays_to_its_end() {
    assert_eq!(decode(include_bytes!("fixtures/tones-cut.flac"), RATE, None).unwrap().len(), 4096);
}

#[test]
fn no_step_decodes_much_at_once_so_that_a_limit_of_length_holds() {
    for file in all_files() {
        let (mut decoder, mut samples) = (AudioDecoder::new(RATE, None), Vec::new());
        decoder.push(&file.repeat(20));
        decoder.end();
        while decoder.read(&mut samples).is_ok_and(|flow| flow != Flow::Ended) {
            assert!(std::mem::take(&mut samples).len() < 5 * RATE as usize);
        }
    }
}

#[test]
fn g711_has_the_values_of_the_standard() {
    let codes = [0x00, 0x2a, 0x55, 0x7f, 0x80, 0xd5, 0xff];
    let mu_law = [-32_124.0, -5372.0, -716.0, 0.0, 32_124.0, 716.0, 0.0];
    let a_law = [-5504.0, -32_256.0, -8.0, -848.0, 5504.0, 8.0, 848.0];
    for (encoding, tag, values) in [(Encoding::MuLaw, 7, mu_law), (Encoding::ALaw, 6, a_law)] {
        assert_eq!(decode(&codes, RATE, raw(encoding)).unwrap(), values);
        let mut header = wav(&[], RATE);
        (header[20], header[32], header[34], header[40]) = (tag, 1, 8, codes.len() as u8);
        assert_eq!(decode(&[&header, &codes[..]].concat(), RATE, None).unwrap(), values);
    }
}

#[test]
fn sphere_is_read_in_either_byte_order() {
    let little = pcm16(&tones(RATE));
    let big: Vec<u8> = little.chunks(2).flat_map(|pair| [pair[1], pair[0]]).collect();
    for (order, data) in [("01", little), ("10", big)] {
        let file = sphere(&format!("sample_byte_format -s2 {order}"), &data);
        assert_eq!(decode(&file, RATE, None).unwrap(), tones(RATE));
    }
}

#[test]
fn a_wav_with_a_wrong_length_plays_to_its_end() {
    for length in [0, 3200, 0x7fff_ffff, u32::MAX] {
        let mut file = wav(&tones(RATE), RATE);
        file[40..44].copy_from_slice(&length.to_le_bytes());
        assert_eq!(decode(&file, RATE, None).unwrap(), tones(RATE), "length {length}");
    }
}

#[test]
fn tags_around_the_samples_are_not_played() {
    let (file, tag) = (wav(&tones(RATE), RATE), b"LIST\x05\0\0\0INFOx\0");
    let tagged = [&file[..36], tag, &file[36..], tag].concat();
    assert_eq!(decode(&tagged, RATE, None).unwrap(), tones(RATE));
}

#[test]
fn a_header_wins_over_a_stated_raw_format() {
    for file in all_files() {
        assert_eq!(decode(&file, RATE, raw(Encoding::MuLaw)), decode(&file, RATE, None));
    }
}

#[test]
fn chunks_of_any_size_give_the_same_samples() {
    let rng = &mut StdRng::seed_from_u64(1);
    for file in all_files() {
        for longest in [1, 7, 3000] {
            let (mut decoder, mut samples) = (AudioDecoder::new(RATE, None), Vec::new());
            for chunk in random_chunks(&file, longest, rng) {
                decoder.push(chunk);
                while decoder.read(&mut samples).unwrap() == Flow::Advanced {}
            }
            decoder.end();
            while decoder.read(&mut samples).unwrap() != Flow::Ended {}
            assert!(samples == decode(&file, RATE, None).unwrap());
        }
    }
}

#[test]
fn what_is_not_audio_is_named() {
    let (flac, opus, mp3) = (COMPRESSED[0].1, COMPRESSED[2].1, COMPRESSED[4].1);
    let mut flipped = opus.to_vec();
    flipped[1000] ^= 1;
    let cases: [(&[u8], &str); 13] = [
        (b"", "is empty"),
        (&wav(&[], RATE), "no samples"),
        (&wav(&[], RATE)[..30], "WAV audio is cut off"),
        (&wav(&[0.0; 9], 4000), "4000 Hz"),
        (&flac[..flac.len() / 2], "FLAC audio is cut off"),
        (&opus[..opus.len() - 9], "Ogg audio is cut off"),
        (&mp3[..mp3.len() / 2], "MP3 audio is cut off"),
        (&flipped, "fails its checksum"),
        (&sphere("sample_coding -s26 pcm,embedded-shorten-v2.00", b"ajkg"), "shorten"),
        (b"{\"audio\": 1}", "found JSON text"),
        (b"<html></html>", "found HTML"),
        (b"\0\0\0\x20ftypM4A \0\0", "MP4 audio is cut off"),
        (&pcm16(&tones(RATE)), "no known header"),
    ];
    for (bytes, cause) in cases {
        let error = decode(bytes, RATE, None).unwrap_err().to_string();
        assert!(error.contains(cause), "{error:?} should say {cause:?}");
    }
    let unrated = RawFormat::from_parts(Some(Encoding::ALaw), None, None);
    assert_eq!(unrated, Err(AudioError::MissingSampleRate));
}

#[test]
fn damaged_files_give_an_error_or_finite_samples() {
    let rng = &mut StdRng::seed_from_u64(2);
    for file in all_files().into_iter().chain([hound_wav(32, SampleFormat::Float, 1)]) {
        for _ in 0..60 {
            let samples = decode(&damaged(&file, rng), RATE, None).unwrap_or_default();
            assert!(samples.iter().all(|sample| sample.is_finite()));
        }
    }
}
