# One seat of a private-lookup system. Its context is a release's archive, unpacked:
#   docker build -t pir-server pir-VERSION-x86_64-linux

FROM scratch
COPY pir-server /usr/bin/
# For the object store of a cluster.
COPY ca-certificates.crt /etc/ssl/certs/
# An empty folder, which gives a new volume its owner.
COPY --chown=65532:65532 state /var/lib/pir
USER 65532:65532
ENV PATH=/usr/bin PIR_SERVER_DIR=/var/lib/pir PIR_SERVER_LISTEN=0.0.0.0:4433
VOLUME /var/lib/pir
# TCP is for `--tcp`.
EXPOSE 4433/udp 4433/tcp
ENTRYPOINT ["pir-server"]
