package identity

import (
	"testing"

	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestAStoredPeerDIDKeepsItsKeyNumbers(t *testing.T) {
	Equal(t, peerAgreementFragment("did:peer:2.Vz6Mk.Az6Mk.Ez6LS.SeyJ"), "key-3")
	Equal(t, peerAgreementFragment("did:peer:2.Vz6Mk.Ez6LS.Az6Mk.SeyJ"), "key-2")
}
