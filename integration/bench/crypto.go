package main

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/integration/aries"
	"github.com/peeragent/agentd/internal/testsupport/child"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
)

type party struct {
	did     string
	secrets []didcomm.Secret
	*didcomm.Packer
}

func newParty() party {
	id, secrets, err := didcomm.KeySecrets([]byte(rand.Text() + rand.Text())[:32])
	check(err)
	return party{id, secrets, didcomm.NewPacker(didcomm.Config{Resolver: did.NewCache(did.Options{}), Secrets: func() []didcomm.Secret { return secrets }})}
}

var errWrong = errors.New("a result is wrong")

func expect(right bool, what string) {
	if !right {
		check(fmt.Errorf("%w: %s", errWrong, what))
	}
}

// envelopes times authcrypt of a 1 KiB message, in rounds that take turns so
// that a busy machine slows both alike.
func (r *run) envelopes() {
	alice, bob := newParty(), newParty()
	m := &didcomm.Message{ID: "1", Type: "https://example.com/note", From: alice.did, To: []string{bob.did}, Body: []byte(`{"text":""}`)}
	m.Body = fmt.Appendf(nil, `{"text":%q}`, strings.Repeat("x", 1024-len(must(m.MarshalJSON()))))
	plaintext := must(m.MarshalJSON())
	sender, receiver := must(aries.New(false)), must(aries.New(false))
	recipient := must(aries.Recipient(receiver.DID))

	var ours, theirs []float64
	for range 15 {
		ours = append(ours, micros(400, func() {
			opened := must(bob.Unpack(r.ctx, must(alice.Pack(r.ctx, m, didcomm.PackOptions{Encryption: didcomm.Authcrypt}))))
			expect(bytes.Equal(opened.Message.Body, m.Body) && opened.Authenticated(), "our envelope")
		}))
		theirs = append(theirs, micros(100, func() {
			opened, _, err := receiver.Unpack(must(sender.Pack(plaintext, recipient)))
			expect(err == nil && bytes.Equal(opened, plaintext), "Aries's envelope")
		}))
	}
	r.note("envelope_us", median(ours), "authcrypt pack and unpack, X25519, 1 KiB")
	r.note("aries_envelope_us", median(theirs), "the same by Aries's packer")
	r.note("envelope_vs_aries", median(theirs)/median(ours), "times faster")

	script := child.Command(r.ctx, "node", "envelope.mjs")
	script.Dir = filepath.Join(testenv.Root(), "integration", "npm")
	_, errPackages := os.Stat(filepath.Join(script.Dir, "node_modules"))
	if script.Err != nil || errPackages != nil {
		r.say("didcomm-node is left out: it needs Node.js, and `npm ci` in integration/npm")
		return
	}
	r.note("didcomm_node_envelope_us", must(strconv.ParseFloat(strings.TrimSpace(string(must(script.Output()))), 64)), "the same by didcomm-node, which runs as WebAssembly")
}

// ceiling returns how many transfers a second the machine's cores could do if
// they did only the curve work. A round trip is two messages, and each is signed
// twice (itself and its envelope), verified twice, and needs one new key and two agreements.
func ceiling() float64 {
	own, text := newParty().secrets, make([]byte, 64)
	message := func() error {
		for range 2 {
			if signature, err := own[0].Sign(text); err != nil || !ed25519.Verify(own[0].Key.Public.Bytes(), text, signature) {
				return errWrong
			}
		}
		ephemeral, err := didcomm.GenerateSecret(did.X25519)
		if err != nil {
			return err
		}
		sent, errSent := ephemeral.Agree(own[1].Key.Public.Bytes())
		received, errReceived := own[1].Agree(ephemeral.Key.Public.Bytes())
		if !bytes.Equal(sent, received) {
			return errWrong
		}
		return errors.Join(errSent, errReceived)
	}
	// The cores work together, as under load, since each may then be slower than alone.
	const each = 400
	cores := runtime.GOMAXPROCS(0)
	took := millis(11, func() {
		var group errgroup.Group
		for range cores {
			group.Go(func() (err error) {
				for range each {
					err = cmp.Or(err, message())
				}
				return err
			})
		}
		check(group.Wait())
	})
	return float64(cores*each/2) / (took / 1000)
}
