package wire

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/identity"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage/bolt"
	"github.com/peeragent/agentd/wallet"
)

func newCodec(t *testing.T, now func() time.Time) *Codec {
	t.Helper()
	store := Must(bolt.Open(filepath.Join(t.TempDir(), "all.db")))
	t.Cleanup(func() { store.Close() })
	w := Must(wallet.Create(t.Context(), store, Must(wallet.KeyFile(wallet.NewKeyFile()))))
	db := state.New(store, w, now)
	Must(identity.Create(t.Context(), db, w, "key", identity.Address{Name: "A"}))
	self := Must(identity.Load(t.Context(), db, w, identity.Address{Name: "A"}))
	config := didcomm.Config{Resolver: did.NewCache(did.Options{}), Secrets: func() []didcomm.Secret { return self.Get().Secrets }}
	return &Codec{DB: db, Self: self, Wallet: w, Packer: didcomm.NewPacker(config)}
}

func TestAnEnvelopeSealedAheadLeavesOnlyForItsOwnMessage(t *testing.T) {
	now := time.Now()
	c := newCodec(t, func() time.Time { return now })
	inSession := func(seed byte, session string) peers.Peer {
		id, _, err := didcomm.KeySecrets(bytes.Repeat([]byte{seed}, 32))
		OK(t, err)
		return peers.Peer{DID: id, Sessions: []peers.Session{c.Seal(aps.Session{ID: session, Expires: now.Add(time.Hour)}, 0)}}
	}
	peer := inSession(1, "first")
	authorize := didcomm.Message{ID: "1", Type: "Authorize", Body: []byte(`{"amount":"5"}`)}
	reject := authorize
	reject.Type = "Reject"

	var ahead string
	sealAhead := func() {
		c.SealAhead(t.Context(), peer, authorize)
		ahead = c.ahead.Load().outer.ID
	}
	leaves := func(to peers.Peer, messages ...didcomm.Message) bool {
		return Must(c.Envelop(t.Context(), to, messages, Hop{})).ID == ahead
	}
	sealAhead()
	Equal(t, leaves(peer, authorize), true)
	Equal(t, leaves(peer, authorize), false) // A second try would be refused as a replay.

	for name, other := range map[string]func() bool{
		"message": func() bool { return leaves(peer, reject) },
		"bundle":  func() bool { return leaves(peer, authorize, reject) },
		"peer":    func() bool { return leaves(inSession(2, "first"), authorize) },
		"session": func() bool { return leaves(inSession(1, "second"), authorize) },
		"time": func() bool {
			now = now.Add(time.Minute)
			return leaves(peer, authorize)
		},
	} {
		if sealAhead(); other() {
			t.Errorf("it left for another %s", name)
		}
	}

	sealAhead()
	contested := peer
	contested.Contested = true
	Contains(t, Err(c.Envelop(t.Context(), contested, []didcomm.Message{authorize}, Hop{})), "contested")

	OK(t, c.Self.Rotate(t.Context(), true, func(*state.Tx) {}))
	Equal(t, leaves(inSession(1, "first"), authorize), false)
}
