# From the top of the repository: docker build --file docker/Dockerfile --tag redatum .
ARG RUST_IMAGE=rust:1.95-bookworm

FROM ${RUST_IMAGE} AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path crates/cli --root /image/usr/local --no-track
# The image holds only the program, the libraries that it links, and the authorities that object stores use.
RUN cd /image \
    && cp --parents --dereference $(ldd usr/local/bin/redatum | grep --only-matching '/[^ ]*') . \
    && cp --parents /etc/ssl/certs/ca-certificates.crt . \
    && mkdir --mode=1777 tmp data

FROM scratch
COPY --from=build /image /
ENV PATH=/usr/local/bin
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["redatum"]
