//! A live call makes many small allocations, on two threads, and the system's allocator took a tenth of its time.
//! mimalloc is quicker, but holds on to what a growing graph or lattice leaves behind. So it takes the small blocks,
//! and the system's allocator the large ones.

use std::alloc::{GlobalAlloc, Layout, System};

use mimalloc::MiMalloc;

const LARGE_BYTES: usize = 512 * 1024;

pub(crate) struct BySize;

macro_rules! by_size {
    ($layout:ident, $($call:tt)+) => {
        // SAFETY: the caller's promises are passed on, and a block's size tells which allocator gave it.
        unsafe { if $layout.size() < LARGE_BYTES { MiMalloc.$($call)+ } else { System.$($call)+ } }
    };
}

// SAFETY: every block goes back to the allocator that gave it.
unsafe impl GlobalAlloc for BySize {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        by_size!(layout, alloc(layout))
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        by_size!(layout, alloc_zeroed(layout))
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        by_size!(layout, dealloc(block, layout))
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if (layout.size() < LARGE_BYTES) == (size < LARGE_BYTES) {
            return by_size!(layout, realloc(block, layout, size));
        }
        // SAFETY: the caller vouches for the block and the new size, and a new block cannot overlap it.
        unsafe {
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(block, size.min(layout.size()));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}

/// Left alone, glibc keeps freed blocks as large as the largest so far. That suits training, which reuses them at once,
/// but would add to the peak of decoding.
pub(crate) fn give_back_promptly() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (setting, megabytes) in [(libc::M_MMAP_THRESHOLD, 2), (libc::M_TRIM_THRESHOLD, 4)] {
        // SAFETY: it only sets a number, and takes any value.
        unsafe { libc::mallopt(setting, megabytes << 20) };
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_block_keeps_its_contents_as_it_crosses_between_the_allocators() {
        let mut values = Vec::new();
        (0..super::LARGE_BYTES).for_each(|value| values.push(value));
        assert!(values.iter().copied().eq(0..super::LARGE_BYTES));
        values.truncate(100);
        values.shrink_to_fit();
        assert!(values.into_iter().eq(0..100));
    }
}
