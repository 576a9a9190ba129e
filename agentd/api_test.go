package agentd_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/client"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// key returns a client of n with a new API key, and the key as an Authorization header.
func (w world) key(n *node, name string, scopes ...string) (*client.Client, string) {
	secret := Must(n.CreateAPIKey(w.t.Context(), api.Key{Name: name, Scopes: scopes})).Key
	c := client.New(n.AdminURL, secret)
	w.t.Cleanup(c.Close)
	return c, "Bearer " + secret
}

func TestAPIKeysAreScopedNamedHashedAndRevocable(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	sender, header := w.key(p.A, "payroll", "tx:send")
	sent := Must(sender.SendTransaction(t.Context(), transfer(p.Connection, "1"), 0))
	Equal(t, Must(p.A.Events(t.Context(), api.EventFilter{Subject: sent.ID})).Items[0].Actor, "key:payroll")
	Contains(t, Err(sender.Peers(t.Context(), api.Paging{})), `scope "read"`)
	Contains(t, Err(p.A.CreateAPIKey(t.Context(), api.Key{Name: "other", Scopes: []string{"write"}})), "not a scope")
	Must(p.A.RevokeAPIKey(t.Context(), "payroll"))
	Contains(t, Err(sender.SendTransaction(t.Context(), transfer(p.Connection, "1"), 0)), "valid key")
	Contains(t, Err(p.A.CreateAPIKey(t.Context(), api.Key{Name: "payroll", Scopes: []string{"read"}})), "is taken")
	p.A.Stop()
	Equal(t, strings.Contains(dumpState(t, p.A), strings.TrimPrefix(header, "Bearer agentd_")), false)
}

func TestEveryRouteIsDescribedAndGuarded(t *testing.T) {
	w := newWorld(t)
	n := w.node("A")
	_, reader := w.key(n, "reader", "read")
	var description struct {
		OpenAPI string
		Paths   map[string]map[string]struct{ Security []map[string][]string }
	}
	OK(t, json.Unmarshal([]byte(fetch(t, "GET", n.AdminURL+"/openapi.json", "", "Authorization", reader).Body), &description))
	Equal(t, strings.HasPrefix(description.OpenAPI, "3.1") && len(description.Paths) > 60, true)
	for path, operations := range description.Paths {
		for method, operation := range operations {
			method, url := strings.ToUpper(method), n.AdminURL+strings.ReplaceAll(path, "{id}", "x")
			refused := fetch(t, method, url, "")
			Equal(t, fmt.Sprint(path, refused.Status, refused.Header["Content-Type"]), fmt.Sprint(path, 401, []string{"application/problem+json"}))
			if operation.Security[0]["key"][0] != "read" {
				Equal(t, fmt.Sprint(path, fetch(t, method, url, "", "Authorization", reader).Status), fmt.Sprint(path, 403))
			} else if method != "GET" && path != "/v1/audit/verify" && path != "/v1/console/links" {
				t.Errorf("a read-only key may %s %s", method, path)
			}
		}
	}
}

func TestMetricsHealthAndReadiness(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	p.Transfer("1")
	p.Transfer("101")
	stranger := w.stranger(p.B)
	stranger.Send(stranger.Message("https://example.com/hostile-label", object{}))
	w.quiet(p.A, p.B)
	p.A.Stop()
	Must(p.B.SendText(t.Context(), api.Text{Peer: p.A.DID, Content: "held"}))
	w.Advance(time.Minute)
	_, reader := w.key(p.B, "prometheus", "read")
	scraped := fetch(t, "GET", p.B.AdminURL+"/metrics", "", "Authorization", reader).Body
	Contains(t, scraped, `agentd_decisions_total{kind="transaction",outcome="authorized"} 1`, `agentd_decisions_total{kind="transaction",outcome="rejected"} 1`,
		`agentd_refusals_total{code="A2A-001"} 1`, "agentd_outbox_messages 1\n", "agentd_outbox_oldest_seconds 6", "agentd_commit_seconds_bucket", `route="POST /messages"`)
	Equal(t, regexp.MustCompile(`did:|hostile|messages_total{direction="\w+"} 0`).FindString(scraped), "")
	for path, status := range map[string]int{"/metrics": 401, "/healthz": 200, "/readyz": 200} {
		Equal(t, fetch(t, "GET", p.B.AdminURL+path, "").Status, status)
	}
}

func TestExportsHoldNoFormula(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	memos := map[string]string{"=cmd|' /C calc'!A0": "'=cmd|' /C calc'!A0", " @SUM(1)": "' @SUM(1)", "a;+1": "a;'+1", "\t-2": "\uFFFD-2", `plain, "quoted"`: `plain, "quoted"`}
	want := map[string]string{}
	for memo, cell := range memos {
		want[p.Send(api.TransactionTerms{Asset: asset, Amount: "1", Memo: memo}).ID] = cell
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
