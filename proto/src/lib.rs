//! The gRPC API, generated from the `.proto` files beside this crate.

pub mod v1 {
    tonic::include_proto!("otolith.v1");
}

/// The part of Google's API that the server speaks. Clients should use Google's own definitions.
#[doc(hidden)]
#[allow(clippy::large_enum_variant, reason = "it is generated")]
pub mod google {
    tonic::include_proto!("google.cloud.speech.v1");
}

/// The encoded `FileDescriptorSet`, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
