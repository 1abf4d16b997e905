use otolith_fuzz::TARGETS;
use otolith_testkit::damaged;
use rand::prelude::*;

/// A fuzzer whose seeds were all refused would run clean and prove nothing.
#[test]
fn each_target_takes_its_seeds_and_refuses_some_damaged_copies() {
    let rng = &mut StdRng::seed_from_u64(0);
    for target in &TARGETS {
        let mut refused = 0;
        for (number, seed) in (target.seeds)().iter().enumerate() {
            assert!((target.read)(seed), "seed {number} of {}", target.name);
            refused += (0..10).filter(|_| !(target.read)(&damaged(seed, rng))).count();
        }
        assert!(refused > 0, "{}", target.name);
    }
}
