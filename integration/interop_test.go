package integration

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/integration/aries"
	"github.com/peeragent/agentd/internal/testsupport/child"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/testpeer"
	"github.com/peeragent/agentd/protocols/core"
)

// A script is a Node.js program that speaks JSON lines.
type script struct {
	t      *testing.T
	input  io.Writer
	output *bufio.Reader
	errors string // the file that takes its standard error
}

func runScript(t *testing.T, args ...string) script {
	program := Program(t, "node")
	if _, err := os.Stat(filepath.Join("npm", "node_modules")); err != nil {
		Missing(t, "the npm packages are absent; run `npm ci --ignore-scripts` in integration/npm")
	}
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	cmd := child.Command(ctx, program, args...)
	stderr := Must(os.Create(filepath.Join(t.TempDir(), "stderr")))
	cmd.Dir, cmd.Stderr = "npm", stderr
	s := script{t, Must(cmd.StdinPipe()), bufio.NewReader(Must(cmd.StdoutPipe())), stderr.Name()}
	OK(t, cmd.Start())
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait()
		stderr.Close()
	})
	return s
}

func (s script) say(value any) { OK(s.t, json.NewEncoder(s.input).Encode(value)) }

// line returns the script's next line of JSON.
func (s script) line() string {
	s.t.Helper()
	for {
		line, err := s.output.ReadString('\n')
		if err != nil {
			s.t.Fatalf("the script ended: %.2000s", ReadFile(s.t, s.errors))
		}
		if json.Valid([]byte(line)) { // Some libraries log to the standard output.
			return line
		}
	}
}

func (s script) field(name string) string {
	s.t.Helper()
	var members map[string]string
	OK(s.t, json.Unmarshal([]byte(s.line()), &members))
	return members[name]
}

func TestNPMImplementationsPlayARequester(t *testing.T) {
	t.Parallel()
	for implementation, want := range map[string]struct{ dialect, proof string }{
		"didcomm-node": {"standard", "authcrypt+signed"},
		"veramo":       {"veramo", "authcrypt"},
		"taprsvp":      {"signed", "signed"},
	} {
		t.Run(implementation, func(t *testing.T) {
			requester, n := runScript(t, "requester.mjs", implementation), start(t, "node")
			peer := requester.field("did")
			n.must("peer", "add", peer, "--plain")
			n.must("rate", "set", asset, "USD", "1")
			requester.say(map[string]string{
				"did": n.DID, "endpoint": n.Endpoint, "asset": asset,
				"invitation": n.must("invite", "create", "--for", customer, "--daily", "250", "--currency", "USD", "--field", "url"),
			})
			Contains(t, requester.line(), "#Connect", `"per_day":"250"`, `"proof":"signed"`, n.DID)
			Equal(t, requester.field("proof"), "refused a forgery")

			asked := []string{"connection", "list", "--role", "authorizer", "--field"}
			n.eventually("requested", append(asked, "state")...)
			n.must("connection", "approve", n.must(append(asked, "id")...))
			proved := []string{`"from":"` + n.DID, `"proof":"` + want.proof + `"`}
			Contains(t, requester.line(), append(proved, "#Authorize", `"connection":{"id"`)...)
			Contains(t, requester.line(), append(proved, "#Authorize")...)
			Contains(t, requester.line(), append(proved, "#Reject", "daily limit")...)
			Equal(t, n.must("peer", "show", peer, "--field", "dialect"), want.dialect)
		})
	}
}

func TestAriesTalksToANode(t *testing.T) {
	t.Parallel()
	n, party := start(t, "node"), Must(aries.New(false))
	n.must("peer", "add", party.DID, "--plain")
	nodeKey := did.NewKey(Must(did.NewCache(did.Options{}).Resolve(t.Context(), n.DID)).KeyAgreement[0].Public)
	ping := Must(didcomm.NewMessage("1", core.TypePing, time.Now(), struct{}{}))
	ping.From, ping.To, ping.ReturnRoute = party.DID, []string{n.DID}, "all"
	envelope := Must(party.Pack(Must(json.Marshal(ping)), Must(aries.Recipient(nodeKey))))

	response, err := http.Post(n.Endpoint, didcomm.MediaEncrypted, bytes.NewReader(envelope))
	OK(t, err)
	defer response.Body.Close()
	payload, sender, err := party.Unpack(Must(io.ReadAll(response.Body)))
	OK(t, err)
	Equal(t, sender, nodeKey)
	Contains(t, string(payload), core.TypePingResponse, `"thid":"1"`)
}

func TestAriesAndOurPackerOnP256(t *testing.T) {
	t.Parallel()
	party, secret := Must(aries.New(true)), Must(didcomm.GenerateSecret(did.P256))
	ours := testpeer.New(t, party.DID, "", time.Now)
	ours.DID, ours.Dialect = did.NewKey(secret.Key.Public), didcomm.Aries
	secret.Key.ID = ours.DID + "#" + secret.Key.Public.Multibase()
	ours.Secrets = []didcomm.Secret{secret}

	m := ours.Message(core.TypePing, struct{}{})
	payload, sender, err := party.Unpack(ours.Pack(m))
	OK(t, err)
	Equal(t, sender+string(payload), ours.DID+string(Must(m.MarshalJSON())))

	m.From, m.To = party.DID, []string{ours.DID}
	opened := ours.Open(Must(party.Pack(Must(m.MarshalJSON()), Must(aries.Recipient(ours.DID)))))
	Equal(t, did.Of(opened.Sender.ID)+string(opened.Dialect), party.DID+"aries")
}
