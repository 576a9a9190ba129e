package didcomm_test

import (
	"encoding/json"
	"testing"

	"github.com/peeragent/agentd/didcomm"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAPreparedKeyServesOneMessageToItsRecipient(t *testing.T) {
	alice, bob, carol := keyParty("alice"), keyParty("bob"), keyParty("carol")
	headers := map[string]bool{} // The protected header holds the ephemeral key.
	send := func(to *party) {
		packed := Must(alice.strict.Pack(t.Context(), note(alice, to), didcomm.PackOptions{Encryption: didcomm.Authcrypt}))
		Equal(t, proved(Must(to.strict.Unpack(t.Context(), packed))), "EA")
		var jwe struct{ Protected string }
		OK(t, json.Unmarshal(packed, &jwe))
		headers[jwe.Protected] = true
	}
	OK(t, alice.strict.Prepare(t.Context(), alice.did, bob.did))
	send(bob)
	send(bob)
	OK(t, alice.strict.Prepare(t.Context(), alice.did, bob.did))
	send(carol)
	Equal(t, len(headers), 3)
}
