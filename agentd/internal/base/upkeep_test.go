package base_test

import (
	"crypto/tls"
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

func TestSweepsLeaveOnlyTheRecordsKept(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	p.Transfer("1")
	Must(p.B.CreateInvitation(t.Context(), api.InvitationRequest{}))
	w.Stranger(p.B).Agent().Greet()
	w.Quiet(p.A, p.B)
	passing := regexp.MustCompile(`(?m)^(tmp_seen|tmp_nonces|tmp_invitations|handshakes|outbox) |"sessions":`)
	p.A.Stop()
	p.B.Stop()
	Equal(t, len(slices.Compact(slices.Sorted(slices.Values(passing.FindAllString(world.DumpState(t, p.B), -1))))), 5)
	p.B.Start()
	w.Advance(40 * world.Day)
	p.B.Stop()
	kept := world.DumpState(t, p.B)
	Equal(t, passing.FindString(kept), "")
	Contains(t, kept, "\ntransactions ")
}

func TestACertificateIsReloadedAndDiagnosed(t *testing.T) {
	w, dir := world.New(t), t.TempDir()
	cert, key := world.WriteCertificate(t, dir, 1)
	n := w.NewNode("A", world.Config(func(c *agentd.Config) { c.TLS = agentd.TLSConfig{Cert: cert, Key: key} }))
	serial := func() int64 {
		conn := Must(tls.Dial("tcp", n.Config.Listen, &tls.Config{InsecureSkipVerify: true}))
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].SerialNumber.Int64()
	}
	findings := func() string { return fmt.Sprint(agentd.Diagnose(t.Context(), n.Config.Home)) }
	Contains(t, findings(), "{certificate true", "{public URL false", "unknown authority", "add that to tls.ca")
	OK(t, os.WriteFile(cert, []byte("half written"), 0o600))
	Equal(t, serial(), 1)
	Contains(t, findings(), "{certificate false")
	world.WriteCertificate(t, dir, 2)
	Equal(t, serial(), 2)
}
