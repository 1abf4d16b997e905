# Builds from source, in the checkout's root: docker build -f deploy/Dockerfile -t otolith .
# deploy/image makes the same image around a binary that is already built, and pulls nothing.
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked && deploy/stage target/release/otolith /staged

FROM scratch
COPY --from=build /staged /
USER 65532:65532
ENV OTOLITH_LISTEN=0.0.0.0:8080 OTOLITH_LOG_FORMAT=json XDG_DATA_HOME=/data
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s CMD ["/usr/bin/otolith", "health"]
ENTRYPOINT ["/usr/bin/otolith"]
CMD ["serve"]
