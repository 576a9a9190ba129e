package mcphttp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
)

// inProcess is the transport by which the tools of one request call the admin API.
type inProcess struct {
	api   http.Handler
	outer *http.Request
	log   *slog.Logger
}

func (t inProcess) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	// The SDK runs a tool on its own goroutine, where a panic would end the node.
	defer func() {
		if cause := recover(); cause != nil {
			t.log.Error("request failed", "route", path, "error", cause, "stack", string(debug.Stack()))
			err = errors.New("internal error")
		}
	}()
	// A tool stops waiting when its caller hangs up, or the node stops.
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(t.outer.Context(), cancel)()

	inner := r.Clone(ctx)
	inner.RemoteAddr = t.outer.RemoteAddr
	if inner.Body == nil {
		inner.Body = http.NoBody
	}
	defer inner.Body.Close()
	answer := &recorder{header: http.Header{}}
	t.api.ServeHTTP(answer, inner)
	status := cmp.Or(answer.status, http.StatusOK)
	return &http.Response{
		StatusCode: status, Status: http.StatusText(status), Header: answer.header, Body: io.NopCloser(&answer.Buffer), Request: r,
	}, nil
}

type recorder struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recorder) Header() http.Header    { return r.header }
func (r *recorder) WriteHeader(status int) { r.status = cmp.Or(r.status, status) }
