package didcomm_test

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

// A world is a set of parties who can resolve each other.
type world map[string]*did.Document

type party struct {
	did             string
	secrets         []didcomm.Secret
	strict, lenient *didcomm.Packer
}

func (w world) with(id string, secrets []didcomm.Secret) *party {
	config := didcomm.Config{
		Resolver: did.NewCache(did.Options{Pinned: func(_ context.Context, id string) (*did.Document, error) { return w[id], nil }}),
		Secrets:  func() []didcomm.Secret { return secrets },
	}
	p := &party{did: id, secrets: secrets, strict: didcomm.NewPacker(config)}
	config.Lenient = true
	p.lenient = didcomm.NewPacker(config)
	return p
}

func keyParty(name string) *party {
	seed := sha256.Sum256([]byte(name))
	id, secrets, err := didcomm.KeySecrets(seed[:])
	return world{}.with(Must(id, err), secrets)
}

// add makes a party with one signing key and a key for each agreement curve.
func (w world) add(name string, signing did.Curve, agreement ...did.Curve) *party {
	doc := &did.Document{ID: "did:example:" + name}
	var secrets []didcomm.Secret
	for i, curve := range append([]did.Curve{signing}, agreement...) {
		secret := Must(didcomm.GenerateSecret(curve))
		secret.Key.ID = fmt.Sprintf("%s#%d", doc.ID, i)
		secrets = append(secrets, secret)
		if i == 0 {
			doc.Authentication = append(doc.Authentication, secret.Key)
		} else {
			doc.KeyAgreement = append(doc.KeyAgreement, secret.Key)
		}
	}
	w[doc.ID] = doc
	return w.with(doc.ID, secrets)
}

func note(from, to *party) *didcomm.Message {
	m := Must(didcomm.NewMessage("1", "https://example.com/note/1.0/note", time.Unix(1e9, 0), map[string]string{"text": "hello"}))
	m.From, m.To = from.did, []string{to.did}
	return m
}

func sameJSON(t *testing.T, got any, want []byte) {
	t.Helper()
	var a, b any
	OK(t, json.Unmarshal(Must(json.Marshal(got)), &a))
	OK(t, json.Unmarshal(want, &b))
	if !reflect.DeepEqual(a, b) {
		t.Fatalf("got %v\nwant %v", a, b)
	}
}

// proved says what an unpacking proved, as letters: Encrypted, Authcrypt, Signed.
func proved(u *didcomm.Unpacked) (letters string) {
	for i, set := range []bool{u.Encrypted, u.Sender.ID != "", u.Signer.ID != ""} {
		if set {
			letters += "EAS"[i : i+1]
		}
	}
	return letters
}
