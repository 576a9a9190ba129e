FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X github.com/peeragent/agentd/agentd.version=$VERSION" -o /out/ ./cmd/agentd \
 && mkdir -m 700 /out/data && mkdir -m 1777 /out/tmp && chown 65532:65532 /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/ /
USER 65532:65532
ENV AGENTD_HOME=/data
VOLUME /data
EXPOSE 8470
HEALTHCHECK CMD ["/agentd", "status"]
ENTRYPOINT ["/agentd"]
CMD ["run"]
