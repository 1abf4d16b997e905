//! The gRPC API, generated from the `.proto` files beside this crate.

pub mod v1 {
    tonic::include_proto!("otolith.v1");
}

/// The encoded `FileDescriptorSet`, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
