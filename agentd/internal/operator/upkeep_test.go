package operator_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd"
	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/internal/testsupport/pgtest"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

func TestRestoreWithOnlyTheFileAndTheSecret(t *testing.T) {
	w := world.New(t)
	p := w.NewPair(world.Limited)
	p.Transfer("100")
	p.Transfer("100")
	w.Quiet(p.A, p.B)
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
	Equal(t, os.IsNotExist(Err(os.Stat(home))), true)
	OK(t, os.Mkdir(home, 0o700)) // A folder that the user made stays.
	Contains(t, restore(flipped, keyFile), "damaged")
	Equal(t, len(Must(os.ReadDir(home))), 0)

	OK(t, restore(file.Bytes(), keyFile))
	p.B.Start()
	Contains(t, p.Transfer("100").Reason, "200 used")
	Equal(t, Must(p.B.VerifyAudit(t.Context())).Valid, true)
}

func TestRotationKeepsConnectionsTrustAndMessagesInFlight(t *testing.T) {
	for _, method := range []string{"key", "peer", "web"} {
		t.Run(method, func(t *testing.T) {
			world.OverEachCarrier(t, func(t *testing.T, w world.World, carrier agentdtest.Option) {
				p := w.NewPair(world.Limited, carrier, agentdtest.WithDID(method))
				p.B.Stop()
				queued := Must(p.A.SendTransaction(t.Context(), world.Transfer(p.Connection, "100"), 0))
				Equal(t, Must(p.A.RotateKey(t.Context())).DID == p.A.DID, method == "web")
				p.B.Start()
				w.TxIs(p.A, queued.ID, tap.Authorized)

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

func TestKeyCompromise(t *testing.T) {
	for _, method := range []string{"key", "web"} {
		t.Run(method, func(t *testing.T) {
			w := world.New(t)
			owner, holder := w.NewNode("Owner", agentdtest.WithDID(method)), w.NewNode("Holder")
			w.Trust(owner, holder, aps.Transact)
			w.Serve(owner, api.Service{})
			w.Grant(owner, holder, api.GrantRequest{})
			passport, session := Must(owner.Passport(t.Context())), Must(holder.Peer(t.Context(), owner.DID)).Session.ID

			rotation := Must(owner.CompromiseKey(t.Context()))
			Equal(t, rotation.Revoked, 1)
			Equal(t, rotation.DID == owner.DID, method == "web")
			Eventually(t, true, func() bool {
				return strings.Contains(Must(holder.Tokens(t.Context(), api.Paging{})).Items[0].Problem, "A2A-008")
			})
			Equal(t, Must(owner.Passport(t.Context())).Hash() != passport.Hash(), true)
			if now := Must(holder.Peer(t.Context(), owner.DID)).Session; now != nil && now.ID == session {
				t.Fatal("the session outlived the key")
			}
			if method == "key" {
				Contains(t, w.Blocked(holder, owner.DID), "revoked")
			} else {
				Must(holder.Ping(t.Context(), owner.DID))
			}
		})
	}
}

func TestABackupMovesANodeBetweenBackEnds(t *testing.T) {
	w := world.New(t)
	p := w.Pair(w.Node("A"), w.Node("B"), world.Limited)
	for i, store := range []string{pgtest.URL(t), ""} {
		Equal(t, p.Transfer("100").State, tap.Authorized)
		w.Quiet(p.A, p.B)
		var file bytes.Buffer
		p.B.Stop() // A running node's timers would change its state after the backup.
		OK(t, agentd.Backup(t.Context(), p.B.Config, &file))
		moved := w.Vacant(store)
		Must(agentd.Restore(t.Context(), moved.Config, bytes.NewReader(file.Bytes()), world.KeyFileOf(p.B)))
		Equal(t, Must(agentd.LoadConfig(moved.Config.Home)).Store, store)
		durable := regexp.MustCompile(`(?m)^(tmp_replicas|wallet|checkpoints|restore) .*\n`)
		Equal(t, durable.ReplaceAllString(world.DumpState(t, moved), ""), durable.ReplaceAllString(world.DumpState(t, p.B), ""))
		if store != "" {
			Contains(t, Err(agentd.Restore(t.Context(), w.Vacant(store).Config, bytes.NewReader(file.Bytes()), world.KeyFileOf(p.B))), "is not empty")
		}
		moved.Config.Listen, p.B = p.B.Config.Listen, moved
		p.B.Start()
		Equal(t, w.Used(p.B, p.Connection), fmt.Sprint(100*(i+1)))
	}
	Contains(t, p.Transfer("100").Reason, "200 used")
	Equal(t, Must(p.B.VerifyAudit(t.Context())).Valid, true)
}
