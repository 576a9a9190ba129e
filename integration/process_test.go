package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestTheStepsInTheREADME(t *testing.T) {
	_, section, _ := strings.Cut(string(ReadFile(t, filepath.Join(Root(), "README.md"))), "## Connect two nodes")
	section, _, _ = strings.Cut(section, "\n## ")
	script := commandsIn(section)
	// A line that the README says is refused must fail, and no other may.
	script = regexp.MustCompile(`(?m)^(.*?) +# (rejected|refused).*$`).ReplaceAllString(script, "if $1; then exit 9; fi")
	script = regexp.MustCompile(`(?m)^go install.*$`).ReplaceAllString(script, "")

	beforeTheFirstTransfer, _, _ := strings.Cut(script, "agentd tx send")
	Equal(t, strings.Count(beforeTheFirstTransfer, "agentd ")+1, 10)

	shell, output := bash(t, script)
	shell.Stdin = strings.NewReader("y\n")
	OK(t, shell.Start())
	// The steps spend twelve seconds waiting for a peer's rate, so they start before this test's turn.
	t.Parallel()
	if err := shell.Wait(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	Contains(t, output.String(), "█", "NOT TRUSTED", "USDC on Ethereum")
	Contains(t, output.String(), "daily limit", "per-transaction limit", "purpose SALA", "agentd peer limit", "settled", "the connection is cancelled", "node stopped")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	n, temporary := home(t, "unused"), t.TempDir()
	n.Env = []string{"TMPDIR=" + temporary}
	Contains(t, n.must("demo"), "200 of 250 used", "Every outcome was as it should be")
	Equal(t, len(Must(os.ReadDir(temporary))), 0)
}

func TestTheFlowSurvivesAKillAfterEveryStep(t *testing.T) {
	t.Parallel()
	overEachCarrier(t, func(t *testing.T, carrier string) {
		a, b := start(t, "a", "--carriers", carrier), start(t, "b", "--carriers", carrier)
		step := func(n node, args ...string) string {
			output := n.must(args...)
			a.Kill()
			b.Kill()
			a.start()
			b.start()
			return output
		}
		trust(a, b)
		url := step(a, "invite", "create", "--for", customer, "--daily", "250", "--currency", "USD", "--field", "short_url")
		id := step(b, "invite", "accept", url, "--field", "id")
		step(b, "rate", "set", asset, "USD", "1")
		step(b, "connection", "approve", id)
		a.eventually("authorized", "connection", "show", id, "--field", "state")
		send := []string{"tx", "send", "--connection", id, "--asset", asset, "--amount", "100", "--field", "id"}
		first := step(a, send...)
		b.Kill()
		second := step(a, send...)
		a.eventually("authorized", "tx", "show", first, "--field", "state")
		a.eventually("authorized", "tx", "show", second, "--field", "state")
		a.eventually("rejected", "tx", "show", step(a, send...), "--field", "state")
		step(a, "tx", "settle", first, "--settlement-id", "eip155:1:tx/0x1")
		b.eventually("settled", "tx", "show", first, "--field", "state")
		step(a, "connection", "cancel", id)
		b.eventually("cancelled", "connection", "show", id, "--field", "state")
		Equal(t, b.used(id), "200")
		Equal(t, len(strings.Fields(b.must("tx", "list", "--field", "id"))), 3)
	})
}

func TestMistakesGetOneLineAndDamageNothing(t *testing.T) {
	t.Parallel()
	n := home(t, "a")
	fails := func(n node, args string, want ...string) {
		t.Helper()
		result := n.run(strings.Fields(args)...)
		Contains(t, result, append(want, "exit 1\n")...)
		Equal(t, result.Stdout == "" && strings.Count(result.Stderr, "\n") == 1, true)
	}
	fails(n, "status", "there is no node", "agentd init")
	fails(n, "run", "there is no node", "agentd init")

	const passphrase = "correct horse battery"
	n.Env = []string{"AGENTD_PASSPHRASE=" + passphrase}
	OK(t, n.Init(t.Context(), "--listen", freePort()))
	id, wallet := n.DID, ReadFile(t, filepath.Join(n.Home, "wallet.db"))
	fails(n, "init --name again", "already holds a node", "--home")
	fails(n, "tx list", "not running", "agentd run")
	n.Env = []string{"AGENTD_PASSPHRASE=wrong"}
	fails(n, "run", "does not unlock the wallet", "AGENTD_PASSPHRASE")
	n.Env = nil
	fails(n, "run", "the wallet is locked", "AGENTD_PASSPHRASE")

	file := filepath.Join(t.TempDir(), "passphrase")
	OK(t, os.WriteFile(file, []byte("\ufeff"+passphrase+"\r\n"), 0o600))
	n.Env = []string{"AGENTD_PASSPHRASE_FILE=" + file}
	n.start()
	fails(n, "run", "already running", "stop it")
	other := home(t, "b")
	OK(t, other.Init(t.Context(), "--listen", strings.TrimPrefix(n.URL, "http://")))
	fails(other, "run", "cannot listen", "change listen")
	fails(other, "run --listen 0.0.0.0:1 --url https://a.example", "needs TLS", "tls.behind_proxy")

	Equal(t, n.must("status", "--field", "did"), id)
	OK(t, n.Stop())
	Equal(t, bytes.Equal(ReadFile(t, filepath.Join(n.Home, "wallet.db")), wallet), true)
	token := strings.TrimSpace(string(ReadFile(t, filepath.Join(n.Home, "admin.token"))))
	Equal(t, strings.Contains(n.Log(), passphrase) || strings.Contains(n.Log(), token), false)

	n.start()
	n.Kill()
	fails(n, "status", "not running", "agentd run")
}
