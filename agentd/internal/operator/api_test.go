package operator_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestAPIKeysAreScopedNamedHashedAndRevocable(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	sender, header := w.Key(p.A, "payroll", "tx:send")
	sent := Must(sender.SendTransaction(t.Context(), world.Transfer(p.Connection, "1"), 0))
	Equal(t, Must(p.A.Events(t.Context(), api.EventFilter{Subject: sent.ID})).Items[0].Actor, "key:payroll")
	Contains(t, Err(sender.Peers(t.Context(), api.Paging{})), `scope "read"`)
	Contains(t, Err(p.A.CreateAPIKey(t.Context(), api.Key{Name: "other", Scopes: []string{"write"}})), "not a scope")
	Must(p.A.RevokeAPIKey(t.Context(), "payroll"))
	Contains(t, Err(sender.SendTransaction(t.Context(), world.Transfer(p.Connection, "1"), 0)), "valid key")
	Contains(t, Err(p.A.CreateAPIKey(t.Context(), api.Key{Name: "payroll", Scopes: []string{"read"}})), "is taken")
	p.A.Stop()
	Equal(t, strings.Contains(world.DumpState(t, p.A), strings.TrimPrefix(header, "Bearer agentd_")), false)
}

func TestEveryRouteIsDescribedAndGuarded(t *testing.T) {
	w := world.New(t)
	n := w.NewNode("A")
	_, reader := w.Key(n, "reader", "read")
	var description struct {
		OpenAPI string
		Paths   map[string]map[string]struct{ Security []map[string][]string }
	}
	OK(t, json.Unmarshal([]byte(world.Fetch(t, "GET", n.AdminURL+"/openapi.json", "", "Authorization", reader).Body), &description))
	Equal(t, strings.HasPrefix(description.OpenAPI, "3.1") && len(description.Paths) > 60, true)
	for path, operations := range description.Paths {
		for method, operation := range operations {
			method, url := strings.ToUpper(method), n.AdminURL+strings.ReplaceAll(path, "{id}", "x")
			refused := world.Fetch(t, method, url, "")
			Equal(t, fmt.Sprint(path, refused.Status, refused.Header["Content-Type"]), fmt.Sprint(path, 401, []string{"application/problem+json"}))
			if operation.Security[0]["key"][0] != "read" {
				Equal(t, fmt.Sprint(path, world.Fetch(t, method, url, "", "Authorization", reader).Status), fmt.Sprint(path, 403))
			} else if method != "GET" && path != "/v1/audit/verify" && path != "/v1/console/links" {
				t.Errorf("a read-only key may %s %s", method, path)
			}
		}
	}
}

func TestExportsHoldNoFormula(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	memos := map[string]string{"=cmd|' /C calc'!A0": "'=cmd|' /C calc'!A0", " @SUM(1)": "' @SUM(1)", "a;+1": "a;'+1", "\t-2": "\uFFFD-2", `plain, "quoted"`: `plain, "quoted"`}
	want := map[string]string{}
	for memo, cell := range memos {
		want[p.Send(api.TransactionTerms{Asset: world.Asset, Amount: "1", Memo: memo}).ID] = cell
	}
	var out bytes.Buffer
	OK(t, p.B.ExportTransactions(t.Context(), &out))
	rows := Must(csv.NewReader(&out).ReadAll())
	Equal(t, len(rows), len(memos)+1)
	for _, row := range rows[1:] {
		Equal(t, row[slices.Index(rows[0], "memo")], want[row[0]])
	}
	OK(t, p.B.ExportEvents(t.Context(), &out))
	Equal(t, uint64(strings.Count(out.String(), "}\n")), Must(p.B.VerifyAudit(t.Context())).Events)
}

func TestTheAdminAPINeedsAKey(t *testing.T) {
	n := world.New(t).NewNode("A")
	for _, key := range []string{"", "wrong"} {
		stranger := client.New(n.AdminURL, key)
		problem, _ := errors.AsType[*api.Error](Err(stranger.Status(t.Context())))
		Equal(t, problem.Status, http.StatusUnauthorized)
		stranger.Close()
	}
}
