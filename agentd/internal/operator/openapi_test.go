package operator_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// referenceDir holds the words of the OpenAPI document.
const referenceDir = "agentd/internal/operator/admin/reference/"

type apiDocument struct {
	Tags       []struct{ Name, Description string }
	Paths      map[string]map[string]apiOperation
	Components struct{ Schemas map[string]apiSchema }
}

type apiOperation struct {
	OperationID, Description string
	Security                 []map[string][]string
	Parameters               []struct{ Name, In, Description string }
	Responses                map[string]struct{ Description string }
}

type apiSchema struct {
	Description string
	Enum        []string
	Items       *apiSchema
	Properties  map[string]apiSchema
}

// operations returns the operations by their routes' patterns.
func (d apiDocument) operations() map[string]apiOperation {
	found := map[string]apiOperation{}
	for path, methods := range d.Paths {
		for method, o := range methods {
			found[strings.ToUpper(method)+" "+strings.TrimPrefix(path, "/v1")] = o
		}
	}
	return found
}

func TestOpenAPI(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	_, key := w.Key(n, "reader", "read")
	answer := world.Fetch(t, "GET", n.AdminURL+"/openapi.json", "", "Authorization", key)
	if answer.Status != 200 {
		t.Fatal(answer.Body)
	}
	var d apiDocument
	OK(t, json.Unmarshal([]byte(answer.Body), &d))
	Equal(t, world.Fetch(t, "GET", n.AdminURL+"/openapi.json", "").Status, 401)

	for name, check := range map[string]func(*testing.T, apiDocument){
		"operations are described": operationsAreDescribed, "members are described": membersAreDescribed,
		"no words are left over": noWordsAreLeftOver, "enums have every constant": enumsHaveEveryConstant,
		"scopes are those that TestRights proves": scopesAreTheRights,
	} {
		t.Run(name, func(t *testing.T) { check(t, d) })
	}
}

func missing(t *testing.T, file, table, line string) {
	t.Helper()
	t.Errorf("in %s%s, under [%s], add: %s", referenceDir, file, table, line)
}

func operationsAreDescribed(t *testing.T, d apiDocument) {
	validID := regexp.MustCompile(`^[a-z]+(-[a-z0-9]+)*$`)
	for pattern, o := range d.operations() {
		table := `"` + pattern + `"`
		if !validID.MatchString(o.OperationID) {
			missing(t, "operations.toml", table, `id = "words-with-dashes"`)
		}
		if !strings.Contains(o.Description, ".\n\nScope: ") {
			missing(t, "operations.toml", table, `description = "What it does."`)
		}
		for _, p := range o.Parameters {
			switch {
			case p.Description != "":
			case p.In == "path":
				missing(t, "api.toml", "tags", `id = "What {id} is." to the tag of `+pattern)
			default:
				missing(t, "api.toml", "parameters", p.Name+` = "What it does.", or give its field a doc tag`)
			}
		}
		for _, status := range []string{"401", "403", "503"} {
			Contains(t, o.Responses[status].Description, "`")
		}
	}
	for _, tag := range d.Tags {
		if tag.Description == "" {
			missing(t, "api.toml", "tags", tag.Name+` = { description = "What these routes are about." }`)
		}
	}
}

func membersAreDescribed(t *testing.T, d apiDocument) {
	validName := regexp.MustCompile(`^[A-Z][A-Za-z0-9]*$`)
	for name, schema := range d.Components.Schemas {
		if !validName.MatchString(name) {
			t.Errorf("a schema is named %q: give its Go type a name", name)
		}
		if schema.Description == "" {
			missing(t, "schemas.toml", name, `_ = "What this record is."`)
		}
		for key, member := range schema.Properties {
			// A description that starts with a space has only the words of its pattern.
			if member.Description == "" || member.Description[0] == ' ' {
				missing(t, "schemas.toml", name, key+` = "What it is."`)
			}
		}
	}
}

func readReference[T any](t *testing.T, file string) (content T) {
	OK(t, toml.Unmarshal(ReadFile(t, filepath.Join(Root(), referenceDir, file)), &content))
	return content
}

func noWordsAreLeftOver(t *testing.T, d apiDocument) {
	operations := d.operations()
	for pattern := range readReference[map[string]any](t, "operations.toml") {
		if _, ok := operations[pattern]; !ok {
			t.Errorf("operations.toml describes %q, which is no route", pattern)
		}
	}
	var used strings.Builder
	for _, schema := range d.Components.Schemas {
		fmt.Fprintln(&used, "_", schema.Description)
		for key, member := range schema.Properties {
			fmt.Fprintln(&used, key, member.Description)
		}
	}
	for table, members := range readReference[map[string]map[string]string](t, "schemas.toml") {
		for key, text := range members {
			if !strings.Contains(used.String(), key+" "+text) {
				t.Errorf("schemas.toml describes %s.%s, which is in no schema", table, key)
			}
		}
	}
}

// enumsHaveEveryConstant fails when a set grows in Go, and its enum does not.
func enumsHaveEveryConstant(t *testing.T, d apiDocument) {
	for at, goType := range map[string]string{
		"Transaction.state": "protocols/tap.State", "Connection.state": "protocols/tap.State",
		"Transaction.authorized_by": "protocols/tap.Side", "TapUsage.period": "protocols/tap.Period",
		"Connection.form": "protocols/tap.Form", "TapRefund.state": "protocols/tap.RefundState",
		"Trust.grants": "protocols/aps.Class", "Peer.dialect": "didcomm.Dialect",
		"Transaction.role": "agentd/api.Role", "Invitation.state": "agentd/api.InvitationState",
		"Link.role": "agentd/api.LinkRole", "Policy.kind": "agentd/api.PolicyKind",
	} {
		dir, typeName, _ := strings.Cut(goType, ".")
		constant := regexp.MustCompile(`(?m)^\t\w+ +` + typeName + ` += "(.+?)"`)
		var want []string
		for _, file := range Must(filepath.Glob(filepath.Join(Root(), dir, "*.go"))) {
			for _, found := range constant.FindAllSubmatch(ReadFile(t, file), -1) {
				want = append(want, string(found[1]))
			}
		}
		name, key, _ := strings.Cut(at, ".")
		member := d.Components.Schemas[name].Properties[key]
		if member.Items != nil {
			member = *member.Items
		}
		slices.Sort(want)
		if got := slices.Sorted(slices.Values(member.Enum)); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s has the enum %q, and %s has %q: see [[enums]] in %sapi.toml", at, got, goType, want, referenceDir)
		}
	}
}

// scopesAreTheRights compares the scopes that each operation names with the keys that its rows let in.
func scopesAreTheRights(t *testing.T, d apiDocument) {
	scopeOf := map[string]string{"send": "tx:send", "send-this": "tx:send:CONNECTION", "send-other": "tx:send:CONNECTION"}
	for pattern, o := range d.operations() {
		named, proved := map[string]bool{"admin": true}, map[string]bool{"admin": true}
		for _, choice := range o.Security {
			named[choice["key"][0]] = true
		}
		for _, row := range rights {
			if route, _, _ := strings.Cut(row.route, "?"); strings.Replace(route, " /v1/", " /", 1) == pattern {
				for key := range strings.FieldsSeq(row.may) {
					proved[cmp.Or(scopeOf[key], key)] = true
				}
			}
		}
		if !maps.Equal(named, proved) {
			t.Errorf("%s names the scopes %v, and its rows in rights_test.go let in %v", pattern, named, proved)
		}
	}
}
