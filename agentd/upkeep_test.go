package agentd_test

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestRestoreWithOnlyTheFileAndTheSecret(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	p.Transfer("100")
	p.Transfer("100")
	w.quiet(p.A, p.B)
	var file bytes.Buffer
	OK(t, p.B.Backup(t.Context(), &file))
	Equal(t, bytes.Contains(file.Bytes(), []byte(p.A.DID)), false)
	keyFile, home := filepath.Join(t.TempDir(), "copy.key"), p.B.Config.Home
	OK(t, os.WriteFile(keyFile, ReadFile(t, filepath.Join(home, "wallet.key")), 0o600))
	restore := func(content []byte, keyFile string) error {
		return Err(agentd.Restore(t.Context(), p.B.Config, bytes.NewReader(content), keyFile))
	}
	Contains(t, restore(file.Bytes(), keyFile), "already holds a node")
	p.B.Stop()
	OK(t, os.RemoveAll(home))
	p.B.Config.Store = ""

	flipped := bytes.Clone(file.Bytes())
	flipped[len(flipped)/2]++
	Contains(t, restore(flipped, keyFile), "damaged")
	Contains(t, restore(file.Bytes()[:file.Len()-1], keyFile), "cut short")
	Contains(t, restore([]byte("hello\n"), keyFile), "not an agentd backup")
	Contains(t, restore(file.Bytes(), filepath.Join(p.A.Config.Home, "wallet.key")), "does not unlock")
	Contains(t, restore(file.Bytes(), ""), "--key-file")
	Equal(t, len(Must(os.ReadDir(home))), 0)

	OK(t, restore(file.Bytes(), keyFile))
	p.B.Start()
	Contains(t, p.Transfer("100").Reason, "200 used")
	Equal(t, Must(p.B.VerifyAudit(t.Context())).Valid, true)
}

func TestRotationKeepsConnectionsTrustAndMessagesInFlight(t *testing.T) {
	for _, method := range []string{"key", "peer", "web"} {
		t.Run(method, func(t *testing.T) {
			overEachCarrier(t, func(t *testing.T, w world, carrier agentdtest.Option) {
				p := w.pair(limited, carrier, agentdtest.WithDID(method))
				p.B.Stop()
				queued := Must(p.A.SendTransaction(t.Context(), transfer(p.Connection, "100"), 0))
				Equal(t, Must(p.A.RotateKey(t.Context())).DID == p.A.DID, method == "web")
				p.B.Start()
				w.txIs(p.A, queued.ID, tap.Authorized)

				w.Advance(time.Minute) // A did:web's document is fetched again only so often.
				p.A.Stop()
				Must(p.B.RotateKey(t.Context()))
				p.A.Start()
				Equal(t, p.Transfer("100").State, tap.Authorized)
				Contains(t, p.Transfer("100").Reason, "200 used")
				Equal(t, len(Must(p.B.Peers(t.Context(), api.Paging{})).Items), 1)
				Equal(t, Must(p.A.VerifyAudit(t.Context())).Valid, true)
			})
		})
	}
}

func TestSweepsLeaveOnlyTheRecordsKept(t *testing.T) {
	w := newWorld(t)
	p := w.pair(limited)
	p.Transfer("1")
	Must(p.B.CreateInvitation(t.Context(), api.InvitationRequest{}))
	w.stranger(p.B).Agent().Greet()
	w.quiet(p.A, p.B)
	passing := regexp.MustCompile(`(?m)^(tmp_seen|tmp_nonces|tmp_invitations|handshakes|outbox) |"sessions":`)
	p.A.Stop()
	p.B.Stop()
	Equal(t, len(slices.Compact(slices.Sorted(slices.Values(passing.FindAllString(dumpState(t, p.B), -1))))), 5)
	p.B.Start()
	w.Advance(40 * day)
	p.B.Stop()
	kept := dumpState(t, p.B)
	Equal(t, passing.FindString(kept), "")
	Contains(t, kept, "\ntransactions ")
}

func TestACertificateIsReloadedAndDiagnosed(t *testing.T) {
	w, dir := newWorld(t), t.TempDir()
	cert, key := writeCertificate(t, dir, 1)
	n := w.node("A", config(func(c *agentd.Config) { c.TLS = agentd.TLSConfig{Cert: cert, Key: key} }))
	serial := func() int64 {
		conn := Must(tls.Dial("tcp", n.Config.Listen, &tls.Config{InsecureSkipVerify: true}))
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].SerialNumber.Int64()
	}
	findings := func() string { return fmt.Sprint(agentd.Diagnose(t.Context(), n.Config.Home)) }
	Contains(t, findings(), "{certificate true", "{public URL false", "unknown authority")
	OK(t, os.WriteFile(cert, []byte("half written"), 0o600))
	Equal(t, serial(), 1)
	Contains(t, findings(), "{certificate false")
	writeCertificate(t, dir, 2)
	Equal(t, serial(), 2)
}

func TestEverySettingIsDocumented(t *testing.T) {
	manual := string(ReadFile(t, filepath.Join(Root(), "docs", "configuration.md")))
	var walk func(reflect.Type)
	walk = func(kind reflect.Type) {
		for kind.Kind() == reflect.Slice || kind.Kind() == reflect.Map {
			kind = kind.Elem()
		}
		if kind.Kind() != reflect.Struct {
			return
		}
		for field := range kind.Fields() {
			if name := field.Tag.Get("toml"); name != "" && name != "-" {
				if walk(field.Type); !regexp.MustCompile("[`.\\[]" + name + "[`.\\]]").MatchString(manual) {
					t.Errorf("%s is not documented", name)
				}
			}
		}
	}
	walk(reflect.TypeFor[agentd.Config]())
}
