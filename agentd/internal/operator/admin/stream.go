package admin

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

// A Sink is the body of a response that may take any time to write.
type Sink struct {
	w       http.ResponseWriter
	started bool
}

// Write sends data at once. A reader that takes none for a minute is cut off.
func (s *Sink) Write(data []byte) (int, error) {
	control := http.NewResponseController(s.w)
	s.started = true
	if err := control.SetWriteDeadline(time.Now().Add(time.Minute)); err != nil {
		return 0, err
	}
	n, err := s.w.Write(data)
	return n, cmp.Or(err, control.Flush())
}

// Started reports whether any of the body has been sent.
func (s *Sink) Started() bool { return s.started }

// NewSink returns the sink of a response, and lifts the server's limits on its duration.
func NewSink(w http.ResponseWriter, contentType string) *Sink {
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // A closed connection fails the first write.
	w.Header().Set("Content-Type", contentType)
	return &Sink{w: w}
}

// Stream adds a route that writes its own body. A failure halfway breaks the
// connection, so that no reader takes a part for the whole.
func Stream[In any](a *API, route Route, contentType string, handle func(context.Context, In, *Sink) error) {
	a.descriptions = append(a.descriptions, description{route, func(described huma.API, operation huma.Operation) {
		operation.Responses["200"] = &huma.Response{Description: "OK", Content: map[string]*huma.MediaType{contentType: {}}}
		huma.Register[In, huma.StreamResponse](described, operation, nil)
	}})
	serve := func(ctx context.Context, in *In) (*huma.StreamResponse, error) {
		if err := a.resolve(ctx, route, in); err != nil {
			return nil, a.fail(route, err)
		}
		return &huma.StreamResponse{Body: func(response huma.Context) {
			_, w := humago.Unwrap(response)
			sink := NewSink(w, contentType)
			if err := handle(ctx, *in, sink); err != nil && sink.started {
				panic(http.ErrAbortHandler)
			} else if err != nil {
				fault.Write(w, fault.Of(err))
			}
		}}, nil
	}
	a.add(route, func(routes huma.API, operation huma.Operation) { huma.Register(routes, operation, serve) })
}

// export passes each page of a list to write.
func export[T any](fetch func(api.Paging) (api.Page[T], error), write func([]T) error) error {
	for paging := (api.Paging{Limit: 1000}); ; {
		page, err := fetch(paging)
		if err == nil {
			err = write(page.Items)
		}
		if paging.Cursor = page.Next; err != nil || page.Next == "" {
			return err
		}
	}
}
