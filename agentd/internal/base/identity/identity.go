// Package identity is who this node is: its DID, and the wallet keys behind it.
package identity

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/wallet"
)

// The DID methods that a node can have.
const (
	MethodKey  = "key"
	MethodPeer = "peer"
	MethodWeb  = "web"
)

// Topic is notified when the identity changes.
const Topic = "identity"

const table state.Table[record] = "identity"

const recordKey = "self"

type record struct {
	Method string `json:"method"`
	Name   string `json:"name,omitempty"`
	URL    string `json:"url,omitempty"`
	// Generations holds every key the node has had, the present one last.
	Generations []generation `json:"generations"`
}

type generation struct {
	DID string `json:"did"`
	Key string `json:"key"` // its name in the wallet
	// Since is when the node rotated to it.
	Since didcomm.Time `json:"since,omitzero"`
	// Compromised keys are never used or published again.
	Compromised bool `json:"compromised,omitzero"`
}

// An Address is where a node says it is reached.
type Address struct {
	Name string
	// URL is the base of the public listener, or "" if there is none.
	URL string
	// Endpoints are its DIDComm endpoints, the preferred one first.
	Endpoints []string
}

// An Identity is the node's DID and keys at one moment.
type Identity struct {
	DID     string
	Signing didcomm.Secret
	// Secrets also holds earlier keys, for messages that were in flight.
	Secrets  []didcomm.Secret
	Document *did.Document
	// Priors are the DIDs that the node has rotated away from.
	Priors []string
	// Rotated is when it last did.
	Rotated time.Time
	// EverySigningKey also holds those that were compromised, for checking the past.
	EverySigningKey []did.PublicKey
}

// Is reports whether id is, or was, this node's DID.
func (i *Identity) Is(id string) bool {
	return id == i.DID || slices.Contains(i.Priors, id)
}

// SigningAs returns the signing key of one of this node's DIDs, present or earlier.
func (i *Identity) SigningAs(id string) didcomm.Secret {
	for _, secret := range i.Secrets {
		if secret.Sign != nil && did.Of(secret.Key.ID) == id {
			return secret
		}
	}
	return i.Signing
}

// Self holds the node's present identity.
type Self struct {
	Address
	db      *state.DB
	wallet  *wallet.Wallet
	current atomic.Pointer[Identity]

	loading sync.Mutex
	loaded  record
}

// Create makes the first key and DID of a new node.
func Create(ctx context.Context, db *state.DB, w *wallet.Wallet, method string, address Address) (string, error) {
	first, err := newGeneration(ctx, w, method, address)
	if err != nil {
		return "", err
	}
	return first.DID, db.Update(ctx, func(tx *state.Tx) error {
		if table.Has(tx, recordKey) {
			return errors.New("the store already holds a node")
		}
		state.Stamp(tx)
		table.Put(tx, recordKey, record{Method: method, Name: address.Name, URL: address.URL, Generations: []generation{first}})
		return nil
	})
}

func newGeneration(ctx context.Context, w *wallet.Wallet, method string, address Address) (generation, error) {
	g := generation{Key: "identity-" + state.NewID()}
	key, err := w.Generate(ctx, g.Key, wallet.Ed25519)
	if err != nil {
		return g, err
	}
	public, err := publicKey(key)
	if err != nil {
		return g, err
	}
	switch method {
	case MethodKey:
		g.DID = did.NewKey(public)
	case MethodPeer:
		g.DID, err = did.NewPeer2(public, public.AgreementKey(), endpoints(address))
	case MethodWeb:
		var base *url.URL
		if base, err = url.Parse(address.URL); err != nil || base.Host == "" {
			return g, errors.New("a did:web needs the node's public URL")
		}
		g.DID = did.NewWeb(base)
	default:
		err = fmt.Errorf("unknown DID method %q; use key, peer or web", method)
	}
	return g, err
}

func publicKey(key *wallet.Key) (did.PublicKey, error) {
	raw, _ := key.Public().(ed25519.PublicKey)
	return did.NewPublicKey(did.Ed25519, raw)
}

// endpoints lists the addresses for a DID document. HTTP comes first, since
// many wallets post to the first one whatever its scheme.
func endpoints(address Address) []did.Endpoint {
	var http, others []did.Endpoint
	for _, uri := range address.Endpoints {
		endpoint := did.Endpoint{URI: uri, Accept: []string{"didcomm/v2"}}
		if strings.HasPrefix(uri, "http") {
			http = append(http, endpoint)
		} else {
			others = append(others, endpoint)
		}
	}
	return append(http, others...)
}

// Load reads the identity of an existing node.
func Load(ctx context.Context, db *state.DB, w *wallet.Wallet, address Address) (*Self, error) {
	s := &Self{Address: address, db: db, wallet: w}
	return s, s.Reload(ctx)
}

// A Summary is a node's present DID, and the name and URL that it was made with.
type Summary struct{ DID, Name, URL string }

// Stored describes the node that db holds.
func Stored(ctx context.Context, db *state.DB) (Summary, error) {
	stored, err := state.Read(ctx, db, read)
	if err != nil {
		return Summary{}, err
	}
	return Summary{stored.Generations[len(stored.Generations)-1].DID, stored.Name, stored.URL}, nil
}

func read(tx *state.Tx) (record, error) {
	if stored, ok := table.Get(tx, recordKey); ok && len(stored.Generations) > 0 {
		return stored, nil
	}
	return record{}, errors.New("the store holds no identity")
}

// Get returns the present identity.
func (s *Self) Get() *Identity { return s.current.Load() }

// DID returns the present DID.
func (s *Self) DID() string { return s.Get().DID }

// Reload takes up a rotation, which another replica may have made.
func (s *Self) Reload(ctx context.Context) error {
	s.loading.Lock()
	defer s.loading.Unlock()
	stored, err := state.Read(ctx, s.db, read)
	if err != nil || slices.Equal(stored.Generations, s.loaded.Generations) {
		return err
	}
	identity, err := s.build(ctx, stored)
	if err != nil {
		return err
	}
	s.loaded = stored
	s.current.Store(identity)
	return nil
}

func (s *Self) build(ctx context.Context, stored record) (*Identity, error) {
	present := stored.Generations[len(stored.Generations)-1]
	id := &Identity{DID: present.DID, Rotated: present.Since.Time()}
	id.Document = &did.Document{ID: id.DID, Services: []did.Service{
		{ID: id.DID + "#didcomm", Types: []string{did.MessagingService}, Endpoints: endpoints(s.Address)},
	}}
	for number, g := range slices.Backward(stored.Generations) {
		signing, agreement, err := s.secrets(ctx, stored.Method, g, number+1)
		if err != nil {
			return nil, err
		}
		if id.EverySigningKey = append(id.EverySigningKey, signing.Key.Public); g.Compromised {
			continue
		}
		if id.Secrets == nil {
			id.Signing, id.Document.Authentication, id.Document.KeyAgreement = signing, []did.Key{signing.Key}, []did.Key{agreement.Key}
		}
		id.Secrets = append(id.Secrets, signing, agreement)
		if g.DID == id.DID {
			// What an earlier key of a did:web signed can still be verified.
			id.Document.AssertionMethod = append(id.Document.AssertionMethod, signing.Key)
		} else {
			id.Priors = append(id.Priors, g.DID)
		}
	}
	return id, nil
}

func (s *Self) secrets(ctx context.Context, method string, g generation, number int) (signing, agreement didcomm.Secret, err error) {
	key, err := s.wallet.Key(ctx, g.Key)
	if err != nil {
		return signing, agreement, err
	}
	public, err := publicKey(key)
	if err != nil {
		return signing, agreement, err
	}
	fragments := map[string][2]string{
		MethodKey:  {public.Multibase(), public.AgreementKey().Multibase()},
		MethodPeer: {"key-1", peerAgreementFragment(g.DID)},
		MethodWeb:  {"key-" + strconv.Itoa(number), "key-x25519-" + strconv.Itoa(number)},
	}[method]
	signing = didcomm.Secret{
		Key:  did.Key{ID: g.DID + "#" + fragments[0], Public: public},
		Sign: func(message []byte) ([]byte, error) { return key.Sign(nil, message, crypto.Hash(0)) },
	}
	agreement = didcomm.Secret{Key: did.Key{ID: g.DID + "#" + fragments[1], Public: public.AgreementKey()}, Agree: key.Agree}
	return signing, agreement, nil
}

// peerAgreementFragment names the agreement key of a did:peer:2. Keys are
// numbered by their place in the DID, and a stored DID may have any order.
func peerAgreementFragment(id string) string {
	place := slices.IndexFunc(strings.Split(id, "."), func(part string) bool { return strings.HasPrefix(part, "E") })
	return "key-" + strconv.Itoa(place)
}

// KeepsDID reports whether a change of key leaves the DID as it is.
func (s *Self) KeepsDID() bool { return strings.HasPrefix(s.DID(), "did:web:") }

// Rotate gives the node a new key and, unless it is a did:web, a new DID. If the
// earlier keys are compromised, they vouch for nothing from now on. also runs
// in the same commit.
func (s *Self) Rotate(ctx context.Context, compromised bool, also func(*state.Tx)) error {
	s.loading.Lock()
	method := s.loaded.Method
	s.loading.Unlock()
	next, err := newGeneration(ctx, s.wallet, method, s.Address)
	if err != nil {
		return err
	}
	if next.Since = didcomm.TimeOf(s.db.Now()); s.KeepsDID() {
		next.DID = s.DID() // whatever the node's URL is by now
	}
	if err := s.db.Update(ctx, func(tx *state.Tx) error {
		stored, _ := table.Get(tx, recordKey)
		for i := range stored.Generations {
			stored.Generations[i].Compromised = stored.Generations[i].Compromised || compromised
		}
		stored.Generations = append(stored.Generations, next)
		table.Put(tx, recordKey, stored)
		tx.Notify(Topic)
		also(tx)
		return nil
	}); err != nil {
		return err
	}
	return s.Reload(context.WithoutCancel(ctx))
}
