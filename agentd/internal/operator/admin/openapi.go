package admin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/yaml"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
)

// A description adds a route, with the type of its answer, to an API that is only described.
type description struct {
	route    Route
	register func(huma.API, huma.Operation)
}

// serveDocument adds the OpenAPI document in its four forms. Each is made when first
// asked for, since the schemas of the answers would take much of a node's start.
func (a *API) serveDocument() {
	for name, encode := range map[string]func(*huma.OpenAPI) ([]byte, error){
		"/openapi": (*huma.OpenAPI).MarshalJSON, "/openapi-3.0": downgrade,
	} {
		asJSON := sync.OnceValues(func() ([]byte, error) {
			document, err := a.document()
			if err != nil {
				return nil, err
			}
			return encode(document)
		})
		a.Handle("GET "+name+".json", serve("application/openapi+json", asJSON))
		a.Handle("GET "+name+".yaml", serve("application/openapi+yaml", sync.OnceValues(func() ([]byte, error) {
			text, err := asJSON()
			if err != nil {
				return nil, err
			}
			var converted bytes.Buffer
			err = yaml.Convert(&converted, bytes.NewReader(text))
			return converted.Bytes(), err
		})))
	}
}

func serve(contentType string, content func() ([]byte, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		text, err := content()
		if err != nil {
			fault.Write(w, fault.Of(err))
			return
		}
		w.Header().Set("Content-Type", contentType)
		_, _ = w.Write(text) // The caller has gone if this fails.
	}
}

// document describes the routes. It has schemas of its own, so nothing that it
// adds to them changes which requests the node accepts.
func (a *API) document() (*huma.OpenAPI, error) {
	words, err := readReference()
	if err != nil {
		return nil, err
	}
	described := newHuma(http.NewServeMux(), a.options)
	document := described.OpenAPI()
	document.Info.Description = words.Introduction
	document.Info.License = &huma.License{Name: "Apache-2.0", URL: "https://www.apache.org/licenses/LICENSE-2.0"}
	document.Servers = []*huma.Server{
		{URL: "/", Description: "The admin listener that served this document."},
		{URL: "http://127.0.0.1:8471", Description: "The admin listener of a local node with the default settings."},
	}
	document.Components.SecuritySchemes = map[string]*huma.SecurityScheme{"key": {
		Type: "http", Scheme: "bearer", Description: "An API key, or an access token that the node accepts.",
	}}
	failure := document.Components.Schemas.Schema(reflect.TypeFor[api.Error](), true, "")
	tags := map[string]bool{}
	for _, d := range a.descriptions {
		operation := a.operation(d.route)
		text := words.operations[d.route.Pattern]
		operation.OperationID = text.ID
		operation.Responses["default"] = problemResponse("Any other error.", failure)
		d.register(described, operation)

		registered := registeredAs(document, operation)
		describeScope(registered, d.route, text.Description)
		words.describeInput(registered, text)
		words.describeErrors(registered, text, failure)
		tags[operation.Tags[0]] = true
	}
	for _, tag := range slices.Sorted(maps.Keys(tags)) {
		document.Tags = append(document.Tags, &huma.Tag{Name: tag, Description: words.Tags[tag].Description})
	}
	words.describeSchemas(document.Components.Schemas)
	return document, nil
}

// registeredAs returns the document's own copy of an operation.
func registeredAs(document *huma.OpenAPI, o huma.Operation) *huma.Operation {
	path := document.Paths[o.Path]
	return map[string]*huma.Operation{
		http.MethodGet: path.Get, http.MethodPost: path.Post, http.MethodPut: path.Put,
		http.MethodPatch: path.Patch, http.MethodDelete: path.Delete,
	}[o.Method]
}

// describeScope lists every scope that opens a route, and ends its description with them.
func describeScope(o *huma.Operation, route Route, description string) {
	scopes := []access.Scope{route.Scope}
	sentence := fmt.Sprintf("Scope: `%s`.", route.Scope)
	if narrowable[route.Pattern] {
		one := access.Send.On("CONNECTION")
		scopes = slices.Compact(append(scopes, access.Send, one))
		if route.Scope != access.Send {
			sentence += fmt.Sprintf(" A caller with `%s` may use it for what this node requested.", access.Send)
		}
		sentence += fmt.Sprintf(" A caller with `%s` may use it for that connection.", one)
	}
	o.Description = strings.TrimSpace(description + "\n\n" + sentence)
	o.Security = nil
	for _, scope := range scopes {
		o.Security = append(o.Security, map[string][]string{"key": {string(scope)}})
	}
}

func (r *reference) describeInput(o *huma.Operation, text operationText) {
	for _, p := range o.Parameters {
		switch {
		case p.Description != "":
		case p.In == "path":
			p.Description = r.Tags[o.Tags[0]].ID
		default:
			p.Description = r.Parameters[p.Name]
		}
	}
	if text.Example != "" && o.RequestBody != nil {
		o.RequestBody.Content["application/json"].Example = json.RawMessage(text.Example)
	}
}

// describeErrors adds the errors that any route of this form can give, and the route's own.
func (r *reference) describeErrors(o *huma.Operation, text operationText, failure *huma.Schema) {
	changes := o.Method != http.MethodGet
	hasInput := o.RequestBody != nil || len(o.Parameters) > 0
	for status, possible := range map[string]bool{
		"400": hasInput, "401": true, "403": true, "404": strings.Contains(o.Path, "{") || (changes && hasInput),
		"409": changes, "413": o.RequestBody != nil, "422": hasInput, "503": true,
	} {
		if possible {
			o.Responses[status] = problemResponse(r.Errors[status], failure)
		}
	}
	for status, own := range text.Errors {
		o.Responses[status] = problemResponse(strings.TrimSpace(own+" "+r.Errors[status]), failure)
	}
}

func problemResponse(description string, failure *huma.Schema) *huma.Response {
	return &huma.Response{Description: description, Content: map[string]*huma.MediaType{problemType: {Schema: failure}}}
}

// downgrade writes a document as OpenAPI 3.0, which allows nothing beside a
// reference, and no scopes for a bearer key. The descriptions still name them.
func downgrade(document *huma.OpenAPI) ([]byte, error) {
	for _, schema := range document.Components.Schemas.Map() {
		for _, member := range schema.Properties {
			if member.Ref != "" {
				member.AllOf = []*huma.Schema{{Ref: member.Ref}}
				member.Ref = ""
			}
		}
	}
	for _, path := range document.Paths {
		for _, o := range []*huma.Operation{path.Get, path.Post, path.Put, path.Patch, path.Delete} {
			if o != nil {
				o.Security = []map[string][]string{{"key": {}}}
			}
		}
	}
	return document.Downgrade()
}
