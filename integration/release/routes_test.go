package release

import (
	"bytes"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/format"
	"go/parser"
	"go/token"
	"go/types"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestNoServedRouteIsGone(t *testing.T) {
	keeps(t, servedRoutes, "public /didcomm", "public GET /.well-known/openid-configuration",
		"public GET /.well-known/agent-card.json", "public DELETE /oauth2/token/delegate/{}", "GET /metrics")
}

// noteRoute is added to each package that registers a route. It logs the mux and the pattern.
const noteRoute = `package %s

import "fmt"

func noteRoute[P any](mux any, pattern P) P {
	println(fmt.Sprintf("route %%p %%v", mux, pattern))
	return pattern
}
`

var notedRoute = regexp.MustCompile(`(?m)^route (\S+) ((?:[A-Z]+ )?/.*)$`)

// servedRoutes returns the routes that no document lists: the public listener's, the consent page's and the
// console's. Many patterns are put together at run time, so it runs a copy of the build that logs them, with every
// optional part switched on.
func servedRoutes(t *testing.T, b build) surface {
	binary, err := harness.BuildFrom(t.Context(), b.source, t.TempDir(), "-overlay", b.routeOverlay(t))
	OK(t, err)
	outside := httptest.NewServer(http.NotFoundHandler())
	defer outside.Close()
	n := build{binary: binary}.home(t, b.name)
	OK(t, n.Init(t.Context()))
	n.Env = []string{
		"AGENTD_GATEWAY_UPSTREAM=" + outside.URL, "AGENTD_GATEWAY_PUSH_URL=" + outside.URL,
		"AGENTD_CONSENT_OIDC_ISSUER=" + outside.URL, "AGENTD_CONSENT_OIDC_CLIENT_ID=agentd",
	}
	OK(t, n.Start(t.Context()))
	n.stop()

	patterns := map[string][]string{}
	for _, route := range notedRoute.FindAllStringSubmatch(n.Log(), -1) {
		patterns[route[1]] = append(patterns[route[1]], wildcard.ReplaceAllString(route[2], "{}"))
	}
	found := surface{}
	for _, ofMux := range patterns {
		for _, pattern := range ofMux {
			if slices.Contains(ofMux, "/didcomm") {
				pattern = "public " + pattern
			}
			found[pattern] = true
		}
	}
	return found
}

// routeOverlay returns a file for `go build -overlay` that passes each registered pattern through noteRoute.
func (b build) routeOverlay(t *testing.T) string {
	dir := t.TempDir()
	replace := map[string]string{}
	write := func(content []byte) string {
		path := filepath.Join(dir, fmt.Sprint(len(replace)))
		OK(t, os.WriteFile(path, content, 0o600))
		return path
	}
	for _, p := range b.load(t, packages.NeedName|packages.NeedFiles, "./agentd/...") {
		for _, path := range p.GoFiles {
			if noting := withNotedRoutes(t, path); noting != nil {
				replace[path] = write(noting)
				added := filepath.Join(filepath.Dir(path), "note_route.go")
				if replace[added] == "" {
					replace[added] = write(fmt.Appendf(nil, noteRoute, p.Name))
				}
			}
		}
	}
	return write(Must(json.Marshal(struct{ Replace map[string]string }{replace})))
}

// withNotedRoutes returns a file with each mux.Handle(pattern, …) changed to mux.Handle(noteRoute(mux, pattern), …),
// or nil if it registers no route.
func withNotedRoutes(t *testing.T, path string) []byte {
	positions := token.NewFileSet()
	file := Must(parser.ParseFile(positions, path, nil, parser.ParseComments))
	changed := false
	for n := range ast.Preorder(file) {
		call, ok := n.(*ast.CallExpr)
		if !ok || len(call.Args) != 2 {
			continue
		}
		method, ok := call.Fun.(*ast.SelectorExpr)
		registers := ok && (method.Sel.Name == "Handle" || method.Sel.Name == "HandleFunc")
		if registers && !strings.HasPrefix(types.ExprString(call.Args[1]), "inbox.") { // The inbox has a Handle too.
			call.Args[0] = &ast.CallExpr{Fun: ast.NewIdent("noteRoute"), Args: []ast.Expr{method.X, call.Args[0]}}
			changed = true
		}
	}
	if !changed {
		return nil
	}
	var out bytes.Buffer
	OK(t, format.Node(&out, positions, file))
	return out.Bytes()
}
