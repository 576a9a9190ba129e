package didcomm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Errors of packing and unpacking. Resolution fails with the errors of package did.
var (
	// ErrMalformed is the error of input that is not a DIDComm message.
	ErrMalformed = errors.New("malformed message")
	// ErrLimit is the error of input past one of the [Limits].
	ErrLimit = errors.New("over a limit")
	// ErrNoKey is the error of a message for keys that are not held here, or
	// for a recipient with no key that can be used.
	ErrNoKey = errors.New("no matching key")
	// ErrIntegrity is the error of a signature or ciphertext that does not verify.
	ErrIntegrity = errors.New("the message was altered or forged")
	// ErrSender is the error of a key that may not speak for the message's
	// "from", or of a "to" that leaves out the key's owner.
	ErrSender = errors.New("the envelope does not match the message")
)

// Limits bound what is unpacked. A zero field means its default.
type Limits struct {
	Size       int // bytes of an envelope; 1 MiB
	Depth      int // nesting of JSON; 64
	Layers     int // envelopes around a message; 4
	Recipients int // of one envelope; 32
}

// Config is what a [Packer] works with.
type Config struct {
	// Resolver finds other parties' keys.
	Resolver did.Resolver
	// Secrets returns this party's keys, the preferred ones first.
	Secrets func() []Secret
	// Lenient lets Unpack read every [Dialect]. It loosens spellings only:
	// what is proved about the sender stays the same.
	Lenient bool
	Limits  Limits
}

// A Packer packs and unpacks messages for one party. It is safe for
// concurrent use.
type Packer struct {
	config Config
	// statics keeps the secret that two long-term keys share, which is the
	// same in every authcrypt message between them.
	statics *lru.Cache[[2]did.PublicKey, []byte]
	// prepared is what [Packer.Prepare] left for the next message.
	prepared atomic.Pointer[ephemeral]
}

// NewPacker returns a packer.
func NewPacker(config Config) *Packer {
	config.Limits = Limits{
		Size:       cmp.Or(config.Limits.Size, 1<<20),
		Depth:      cmp.Or(config.Limits.Depth, strictjson.DefaultDepth),
		Layers:     cmp.Or(config.Limits.Layers, 4),
		Recipients: cmp.Or(config.Limits.Recipients, 32),
	}
	if config.Secrets == nil {
		config.Secrets = func() []Secret { return nil }
	}
	statics, _ := lru.New[[2]did.PublicKey, []byte](4096)
	return &Packer{config: config, statics: statics}
}

func (p *Packer) static(own Secret, other did.PublicKey) ([]byte, error) {
	pair := [2]did.PublicKey{own.Key.Public, other}
	if shared, ok := p.statics.Get(pair); ok {
		return shared, nil
	}
	shared, err := own.Agree(other.Bytes())
	if err == nil {
		p.statics.Add(pair, shared)
	}
	return shared, err
}

// A relationship picks the keys that a document allows for one use.
type relationship struct {
	name string
	keys func(*did.Document) []did.Key
}

var (
	authentication = relationship{"authentication", func(d *did.Document) []did.Key { return d.Authentication }}
	keyAgreement   = relationship{"keyAgreement", func(d *did.Document) []did.Key { return d.KeyAgreement }}
)

// findKey returns the key kid if its owner lists it under r. An unknown kid
// may mean that the owner rotated its keys, so it refreshes the document.
func (p *Packer) findKey(ctx context.Context, kid string, r relationship) (did.Key, error) {
	find := did.Find
	if p.config.Lenient {
		find = did.FindAlias
	}
	doc, err := p.config.Resolver.Resolve(ctx, did.Of(kid))
	if err != nil {
		return did.Key{}, err
	}
	key, ok := find(r.keys(doc), kid)
	if refresher, can := p.config.Resolver.(did.Refresher); !ok && can {
		if doc, err = refresher.Refresh(ctx, did.Of(kid)); err != nil {
			return did.Key{}, err
		}
		key, ok = find(r.keys(doc), kid)
	}
	if !ok {
		return did.Key{}, fmt.Errorf("%w: its owner does not list the key %.200q under %s", ErrSender, kid, r.name)
	}
	return key, nil
}

// ownSecrets returns the secrets for the keys that owner lists under r, under
// the ids that its document gives them.
func (p *Packer) ownSecrets(ctx context.Context, owner string, r relationship) ([]Secret, error) {
	doc, err := p.config.Resolver.Resolve(ctx, owner)
	if err != nil {
		return nil, err
	}
	var own []Secret
	keys := r.keys(doc)
	for _, secret := range p.config.Secrets() {
		if i := slices.IndexFunc(keys, func(k did.Key) bool { return k.Public == secret.Key.Public }); i >= 0 {
			secret.Key = keys[i]
			own = append(own, secret)
		}
	}
	if len(own) == 0 {
		return nil, fmt.Errorf("%w: no %s key of %.100q is held here", ErrNoKey, r.name, owner)
	}
	return own, nil
}
