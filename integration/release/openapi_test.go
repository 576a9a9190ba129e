package release

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

type openAPI struct {
	Paths      map[string]map[string]operation
	Components struct{ Schemas map[string]*schema }
}

type operation struct {
	OperationID string
	Parameters  []struct {
		Name, In string
		Schema   *schema
	}
	RequestBody body
	Responses   map[string]body
}

type body struct {
	Content map[string]struct{ Schema *schema }
}

type schema struct {
	Ref                  string `json:"$ref"`
	Type                 any    // A name, or a list of names.
	Enum                 []any
	Properties           map[string]*schema
	AdditionalProperties json.RawMessage // A schema, or a boolean.
	Items                *schema
	OneOf, AnyOf, AllOf  []*schema
}

func (n node) openAPI() (document openAPI) {
	n.t.Helper()
	status, text := n.get("/openapi.json")
	Equal(n.t, status, http.StatusOK)
	OK(n.t, json.Unmarshal(text, &document))
	return document
}

func TestNoAPIRouteOrMemberIsGone(t *testing.T) {
	keeps(t, adminAPI,
		"POST /v1/transactions query wait: integer",
		"POST /v1/transactions request application/json .connection: string",
		"GET /v1/transactions/{} 200 application/json .decision.checks[].passed: boolean")
}

func TestNoNameOfAGeneratedClientIsGone(t *testing.T) {
	keeps(t, generatedNames, "POST /v1/transactions is send-a-transaction", "schema Transaction")
}

// generatedNames reads the operations' ids and the schemas' names, but for those that OpenAPI does not allow.
func generatedNames(t *testing.T, b build) surface {
	document := b.start(t, b.name).openAPI()
	valid := regexp.MustCompile(`^[\w.-]+$`)
	found := surface{}
	for pattern, operations := range document.Paths {
		for method, o := range operations {
			if valid.MatchString(o.OperationID) {
				found[strings.ToUpper(method)+" "+pattern+" is "+o.OperationID] = true
			}
		}
	}
	for name := range document.Components.Schemas {
		if valid.MatchString(name) {
			found["schema "+name] = true
		}
	}
	return found
}

// wildcard matches a variable part of a path, whose name no caller sees.
var wildcard = regexp.MustCompile(`\{\w+\}`)

// adminAPI reads the routes and their members from a running node. Schemas are followed and never named.
func adminAPI(t *testing.T, b build) surface {
	document := b.start(t, b.name).openAPI()
	found := surface{}
	for pattern, operations := range document.Paths {
		for method, o := range operations {
			route := strings.ToUpper(method) + " " + wildcard.ReplaceAllString(pattern, "{}")
			found[route] = true
			for _, p := range o.Parameters {
				if p.In != "path" {
					document.members(found, route+" "+p.In+" "+p.Name, p.Schema, nil)
				}
			}
			bodies := map[string]body{"request": o.RequestBody}
			maps.Copy(bodies, o.Responses)
			for name, body := range bodies {
				for media, content := range body.Content {
					document.members(found, route+" "+name+" "+media+" ", content.Schema, nil)
				}
			}
		}
	}
	return found
}

// members adds the place at, its types and all below it. within holds the references that lead to it.
func (d openAPI) members(found surface, at string, s *schema, within []string) {
	found[at] = true
	if s == nil || slices.Contains(within, s.Ref) {
		return
	}
	if s.Ref != "" {
		d.members(found, at, d.Components.Schemas[path.Base(s.Ref)], append(within, s.Ref))
		return
	}
	if s.Type != nil {
		for _, name := range strings.Fields(strings.Trim(fmt.Sprint(s.Type), "[]")) {
			found[at+": "+name] = true
		}
	}
	for _, value := range s.Enum {
		found[fmt.Sprint(at, " = ", value)] = true
	}
	for name, member := range s.Properties {
		d.members(found, at+"."+name, member, within)
	}
	if s.Items != nil {
		d.members(found, at+"[]", s.Items, within)
	}
	if values := new(schema); json.Unmarshal(s.AdditionalProperties, values) == nil {
		d.members(found, at+".*", values, within)
	}
	for _, choice := range slices.Concat(s.OneOf, s.AnyOf, s.AllOf) {
		d.members(found, at, choice, within)
	}
}
