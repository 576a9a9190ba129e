// Package admin is the node's HTTP API for its operator. Its routes are thin:
// each names a scope and calls one method of a service. The OpenAPI document
// is generated from them, with the words in the folder "reference".
package admin

import (
	"cmp"
	"context"
	"io"
	"log/slog"
	"net/http"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/metrics"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Prefix is the path that every route starts with.
const Prefix = "/v1"

const (
	problemType  = "application/problem+json"
	schemaPrefix = "#/components/schemas/"
)

// Options configure an [API].
type Options struct {
	// DB has what the names in a request stand for.
	DB      *state.DB
	Version string
	Log     *slog.Logger
	Metrics *metrics.Metrics
	// MaxBody bounds a request's body in bytes, and MaxDepth its nesting.
	MaxBody, MaxDepth int
}

// An API is a set of routes. It expects [access.Guard] in front of it.
type API struct {
	*http.ServeMux
	options Options
	// descriptions are what the OpenAPI document is made from.
	descriptions []description
}

// New returns an API with no routes yet.
func New(options Options) *API {
	a := &API{ServeMux: http.NewServeMux(), options: options}
	a.serveDocument()
	a.HandleFunc(Prefix+"/", func(w http.ResponseWriter, r *http.Request) {
		fault.Write(w, fault.New(http.StatusNotFound, "no_route", "there is no route %s %.200q; see /openapi.json", r.Method, r.URL.Path))
	})
	return a
}

// newHuma returns a huma API on mux. It serves no document of its own.
func newHuma(mux humago.Mux, options Options) huma.API {
	config := huma.DefaultConfig("agentd", options.Version)
	config.OpenAPIPath = ""
	config.DocsPath, config.SchemasPath, config.CreateHooks = "", "", nil // The docs page would load outside scripts.
	config.Components.Schemas = huma.NewMapRegistry(schemaPrefix, schemaName)
	config.RejectUnknownQueryParameters = true
	config.Transformers = []huma.Transformer{asProblem}
	format := huma.Format{
		Marshal:   writeBody,
		Unmarshal: func(data []byte, v any) error { return readBody(data, v, options.MaxDepth) },
	}
	config.Formats = map[string]huma.Format{"application/json": format, "json": format}

	routes := humago.New(mux, config)
	schemas := routes.OpenAPI().Components.Schemas
	schemas.RegisterTypeAlias(reflect.TypeFor[tap.Strings](), reflect.TypeFor[oneOrMany]())
	schemas.RegisterTypeAlias(reflect.TypeFor[tap.Price](), reflect.TypeFor[any]())
	schemas.RegisterTypeAlias(reflect.TypeFor[tap.Invoice](), reflect.TypeFor[any]())
	schemas.RegisterTypeAlias(reflect.TypeFor[tap.Party](), reflect.TypeFor[party]())
	// A signed document passes through as it was signed, with members of its own.
	for _, document := range []any{
		aps.Signed[aps.Passport]{}, aps.Signed[aps.Attestation]{}, aps.Signed[aps.RevocationList]{}, aps.Signed[aps.Token]{},
		aps.Signed[aps.Receipt]{}, aps.Signed[aps.Dispute]{}, aps.Signed[aps.Resolution]{}, aps.Signed[aps.Outcome]{},
	} {
		schemas.RegisterTypeAlias(reflect.TypeOf(document), reflect.TypeFor[map[string]any]())
	}
	schemas.RegisterTypeAlias(reflect.TypeFor[aps.Number](), reflect.TypeFor[float64]())
	return routes
}

// writeBody writes a response in one piece. A page of a list would otherwise take dozens of system calls.
func writeBody(w io.Writer, v any) error {
	return strictjson.Lend(v, func(encoded []byte) error {
		_, err := w.Write(encoded)
		return err
	})
}

// schemaName tells apart types of the same name from different packages.
func schemaName(t reflect.Type, hint string) string {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch t {
	case reflect.TypeFor[struct{}]():
		return "Empty"
	case reflect.TypeFor[party]():
		return "TapParty"
	}
	name := huma.DefaultSchemaNamer(t, hint)
	if pkg := t.PkgPath()[strings.LastIndexByte(t.PkgPath(), '/')+1:]; pkg != "api" && pkg != "" {
		return strings.ToUpper(pkg[:1]) + pkg[1:] + name
	}
	return name
}

// party is the schema of [tap.Party], which may have further members.
type party struct {
	_        struct{} `additionalProperties:"true"`
	ID       string   `json:"@id"`
	Name     string   `json:"name,omitempty"`
	Account  string   `json:"account,omitempty"`
	LEI      string   `json:"leiCode,omitempty"`
	NameHash string   `json:"nameHash,omitempty"`
}

// oneOrMany is the schema of [tap.Strings].
type oneOrMany []string

func (oneOrMany) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{OneOf: []*huma.Schema{{Type: huma.TypeString}, {Type: huma.TypeArray, Items: &huma.Schema{Type: huma.TypeString}}}}
}

// problem is an [api.Error] as huma wants it.
type problem api.Error

func (p *problem) Error() string             { return p.Detail }
func (p *problem) GetStatus() int            { return p.Status }
func (p *problem) ContentType(string) string { return problemType }

// A Route names an operation: "METHOD /path", the scope it needs, and what it does.
type Route struct {
	Pattern string
	Scope   access.Scope
	Summary string
}

type output[T any] struct{ Body T }

// Handle adds a route whose input, with its parameters and body, is an In.
func Handle[In, Out any](a *API, route Route, handle func(context.Context, *In) (Out, error)) {
	a.descriptions = append(a.descriptions, description{route, describe[In, output[Out]]})
	answer(a, route, func(ctx context.Context, in *In) (any, error) {
		out, err := handle(ctx, in)
		return &out, err
	})
}

func describe[In, Out any](described huma.API, operation huma.Operation) {
	huma.Register[In, Out](described, operation, nil)
}

// answer is the part of [Handle] that is the same for every type of answer. handle returns a pointer to one.
func answer[In any](a *API, route Route, handle func(context.Context, *In) (any, error)) {
	serve := func(ctx context.Context, in *In) (*output[any], error) {
		if err := a.resolve(ctx, route, in); err != nil {
			return nil, a.fail(route, err)
		}
		out, err := handle(ctx, in)
		if err != nil {
			return nil, a.fail(route, err)
		}
		redact(access.CallerOf(ctx), out)
		return &output[any]{out}, nil
	}
	a.add(route, func(routes huma.API, operation huma.Operation) { huma.Register(routes, operation, serve) })
}

// add sets a route up at its first request. Working out the schemas of all the routes would take
// a third of a node's start and megabytes of its memory, and most nodes use a handful.
func (a *API) add(route Route, register func(huma.API, huma.Operation)) {
	handler := sync.OnceValue(func() http.Handler {
		own := new(onlyRoute)
		register(newHuma(own, a.options), a.operation(route))
		return own
	})
	method, path, _ := strings.Cut(route.Pattern, " ")
	a.HandleFunc(method+" "+Prefix+path, func(w http.ResponseWriter, r *http.Request) { handler().ServeHTTP(w, r) })
}

// onlyRoute is the mux of a route that the API's own mux has matched already.
type onlyRoute struct{ http.HandlerFunc }

func (o *onlyRoute) HandleFunc(_ string, handler func(http.ResponseWriter, *http.Request)) {
	o.HandlerFunc = handler
}

func (a *API) operation(route Route) huma.Operation {
	method, path, _ := strings.Cut(route.Pattern, " ")
	// A route has no series until it has had a request.
	durations := sync.OnceValue(func() prometheus.Observer { return a.options.Metrics.Requests.WithLabelValues(route.Pattern) })
	return huma.Operation{
		Method: method, Path: Prefix + path, Summary: route.Summary,
		Tags:         []string{strings.Split(path, "/")[1]},
		MaxBodyBytes: int64(a.options.MaxBody) + 1, // huma refuses a body of exactly this size.
		Responses:    map[string]*huma.Response{},
		Middlewares: huma.Middlewares{func(ctx huma.Context, next func(huma.Context)) {
			if err := access.Require(ctx.Context(), route.Scope); err != nil && !handlerChecks(ctx.Context(), route) {
				_, w := humago.Unwrap(ctx)
				fault.Write(w, fault.Of(err))
				return
			}
			start := time.Now()
			next(ctx)
			durations().Observe(time.Since(start).Seconds())
		}},
	}
}

func (a *API) fail(route Route, err error) error {
	e := fault.Of(err)
	if e.Status == http.StatusInternalServerError {
		a.options.Log.Error("request failed", "route", route.Pattern, "error", err)
	}
	return (*problem)(e)
}

// ByID is the input of a route whose path has an {id}.
type ByID struct {
	ID string `path:"id" maxLength:"8192"`
}

// Show adds a route with no input.
func Show[Out any](a *API, route Route, handle func(context.Context) (Out, error)) {
	Handle(a, route, func(ctx context.Context, _ *struct{}) (Out, error) { return handle(ctx) })
}

// On adds a route that takes an id.
func On[Out any](a *API, route Route, handle func(context.Context, string) (Out, error)) {
	Handle(a, route, func(ctx context.Context, in *ByID) (Out, error) { return handle(ctx, in.ID) })
}

// List adds a route that takes query parameters.
func List[Query, Out any](a *API, route Route, handle func(context.Context, Query) (Out, error)) {
	Handle(a, route, func(ctx context.Context, in *Query) (Out, error) { return handle(ctx, *in) })
}

// Create adds a route that takes a body.
func Create[In, Out any](a *API, route Route, handle func(context.Context, In) (Out, error)) {
	Handle(a, route, func(ctx context.Context, in *struct{ Body In }) (Out, error) { return handle(ctx, in.Body) })
}

// Act adds a route that takes an id and a body, which may be left out.
func Act[In, Out any](a *API, route Route, handle func(context.Context, string, In) (Out, error)) {
	Handle(a, route, func(ctx context.Context, in *struct {
		ByID
		Body *In
	},
	) (Out, error) {
		return handle(ctx, in.ID, *cmp.Or(in.Body, new(In)))
	})
}
