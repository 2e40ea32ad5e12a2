FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath \
      -ldflags "-s -w -X github.com/sealpost/sealpost/internal/cli.version=$VERSION" -o /sealpost ./cmd/sealpost \
    && mkdir /data

# Certificate authorities, /tmp and an unprivileged user; no shell.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /sealpost /usr/local/bin/sealpost
COPY --from=build --chown=65532:65532 /data /data
USER 65532:65532
WORKDIR /data
VOLUME /data
ENV SEALPOST_LISTEN=:8080
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/sealpost"]
CMD ["serve"]
