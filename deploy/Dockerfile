# One seat of a private-lookup system. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t pir-server .

FROM rust:1.95-bookworm AS build
COPY . /source
RUN cargo install --locked --path /source/pir-server --root /installed

FROM debian:bookworm-slim
COPY --from=build /installed/bin/pir-server /usr/local/bin/
# For the object store of a cluster.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
RUN install -d -m 0700 -o 65532 -g 65532 /var/lib/pir
USER 65532:65532
ENV PIR_SERVER_DIR=/var/lib/pir PIR_SERVER_LISTEN=0.0.0.0:4433
VOLUME /var/lib/pir
# TCP is for `--tcp`.
EXPOSE 4433/udp 4433/tcp
ENTRYPOINT ["pir-server"]
