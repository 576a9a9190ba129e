package main

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// sendFile runs `tx send --file` on the pair's connection, and returns all that it says.
func sendFile(t *testing.T, p *agentdtest.Pair, content string, flags ...string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "pay.csv")
	testenv.OK(t, os.WriteFile(path, []byte(content), 0o600))
	var said bytes.Buffer
	app := newApp()
	app.Writer, app.ErrWriter = &said, &said
	line := []string{"agentd", "tx", "send", "--connection", p.Connection, "--asset", string(agentdtest.Asset), "--file", path}
	err := app.RunContext(t.Context(), append(line, flags...))
	return said.String(), err
}

func storedAt(t *testing.T, n *agentdtest.Node) []api.Transaction {
	t.Helper()
	return testenv.Must(n.Transactions(t.Context(), api.ThreadFilter{Paging: api.Paging{Limit: 500}})).Items
}

func TestBatchFiles(t *testing.T) {
	p := agentdtest.NewPair(t, tap.Constraints{})
	home := "--home=" + p.A.Config.Home
	for rows, want := range map[string]string{
		"jos\xe9,1":                   "row 3 (josé): reference: it is not ASCII",
		"??-1,1":                      "row 3 (??-1): reference: it has a mark",
		"josé,1\njose\u0301,1":        "row 3 has the same reference",
		"b,\"1,234\"":                 `row 3 (b): amount: "1,234" is ambiguous`,
		"b,2.50\nc,\"2,50\"\nd,1.234": `row 5 (d): amount: "1.234" is ambiguous`,
		"b,4\nTotal,5":                "row 4 (Total): it looks like a total",
	} {
		said, err := sendFile(t, p, "reference,amount\na,1\n"+rows, home)
		testenv.Contains(t, err, "nothing was sent")
		testenv.Contains(t, said, want)
	}
	const split = "reference,amount,memo\nq1,1,234.50\nq2,12,50\n"
	said, err := sendFile(t, p, split, home)
	testenv.Contains(t, err, "2 of 2 rows")
	testenv.Contains(t, said, "row 2 (q1): amount: 1,234.50 may be one number", "or give --decimal point")
	_, err = sendFile(t, p, split, home, "--decimal", "point")
	testenv.Contains(t, err, "1 of 2 rows")

	const japanese = "reference,amount,memo\na,1,\x8b\x8b\x97\x5e\n"
	_, err = sendFile(t, p, japanese, home)
	testenv.Contains(t, err, "--encoding shift_jis")
	said, err = sendFile(t, p, japanese, home, "--encoding", "Shift-JIS", "--dry-run")
	testenv.OK(t, err)
	testenv.Contains(t, said, `row 2: memo is read as "給与"`)
	testenv.Equal(t, len(storedAt(t, p.A)), 0)

	const unnamed = "eip155:1/erc20:0xabcdefabcdefabcdefabcdefabcdefabcdefabcd"
	said, err = sendFile(t, p, "reference,amount,asset,purpose,memo\n"+
		"a,1,USDC@ethereum,SUPL,Jos\xe9\nb,2,usdc on Ethereum,supl,\nc,4,eip155:1/erc20:0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48,,\n"+
		"d,8,"+unnamed+",,\ne,16,"+strings.ReplaceAll(unnamed, "abc", "ABC")+",,\n", home, "--dry-run")
	testenv.OK(t, err)
	testenv.Contains(t, said, "To send: 5 rows, 7 USDC on Ethereum, 24 "+unnamed+"\n", "read as Windows-1252", `memo is read as "José"`)
	testenv.Equal(t, strings.Count(said, "warning: SUPL is not in ISO 20022's list of purposes"), 1)
}

func TestALongBatchThatIsCutOffPaysNobodyTwice(t *testing.T) {
	testenv.Full(t)
	p, ctx := agentdtest.NewPair(t, tap.Constraints{}), t.Context()
	testenv.Must(p.A.LimitPeer(ctx, p.B.DID, map[aps.Class]int{aps.Transact: 10_000}))
	testenv.Must(p.B.LimitPeer(ctx, p.A.DID, map[aps.Class]int{aps.Transact: 10_000}))
	const rows = 2*rowsPerRequest + 50
	var file strings.Builder
	file.WriteString("reference,amount,beneficiary\n")
	for i := 1; i <= rows; i++ {
		fmt.Fprintf(&file, "pay-%d,%[1]d,\n", i)
	}

	// The node commits the second part, and its answer is lost.
	var cut atomic.Bool
	proxy := httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(p.A.AdminURL)))
	proxy.ModifyResponse = func(r *http.Response) error {
		if r.Request.Method == http.MethodPost && len(storedAt(t, p.A)) > rowsPerRequest && cut.CompareAndSwap(false, true) {
			return errors.New("cut")
		}
		return nil
	}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	server := httptest.NewServer(proxy)
	defer server.Close()
	key := testenv.Must(p.A.CreateAPIKey(ctx, api.Key{Name: "payroll", Scopes: []string{"read", "tx:send:" + p.Connection}}))
	t.Setenv("AGENTD_ADMIN_URL", server.URL)
	t.Setenv("AGENTD_API_KEY", key.Key)

	// A fault in the last part stops the first too.
	for last, want := range map[string]string{"pay-1,1,": "row 2 has the same reference", "last,1,no id": "must be a DID"} {
		said, err := sendFile(t, p, file.String()+last)
		testenv.Contains(t, err, "nothing was sent")
		testenv.Contains(t, said, fmt.Sprint("row ", rows+2), want)
		testenv.Equal(t, len(storedAt(t, p.A)), 0)
	}

	_, err := sendFile(t, p, file.String(), "--wait")
	testenv.Contains(t, err, "stopped at row 102; running this again pays nobody twice")
	before := len(storedAt(t, p.A))
	testenv.Equal(t, rowsPerRequest < before && before < rows, true)

	said, err := sendFile(t, p, file.String(), "--wait")
	testenv.OK(t, err)
	testenv.Contains(t, said, fmt.Sprintf("Sent before: %d rows", before), fmt.Sprintf("States: %d authorized", rows))
	paid := map[tap.Amount]bool{}
	for _, received := range storedAt(t, p.B) {
		testenv.Equal(t, paid[received.Amount], false)
		paid[received.Amount] = true
	}
	testenv.Equal(t, len(paid), rows)
}
