package payments_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/b64"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/oob"
)

func invitationAt(link string) *didcomm.Message {
	m, _, err := oob.ParseLink(link)
	return Must(m, err)
}

func TestEachAttachmentOfAnInvitationIsTried(t *testing.T) {
	w := world.New(t)
	a, b := w.NewNode("A"), w.NewNode("B")
	invitation := w.Invite(a, nil)
	m := invitationAt(invitation.URL)
	usable := m.Attachments[0]
	accept := func(attachments ...didcomm.Attachment) (api.Accepted, error) {
		m.Attachments = attachments
		return w.Accept(b, string(Must(m.MarshalJSON())))
	}
	linked := didcomm.Attachment{Data: didcomm.AttachmentData{Extra: []byte(`{"links":[]}`)}}
	unsigned := didcomm.Attachment{Data: didcomm.AttachmentData{JSON: []byte(`{"id":"1","type":"other","body":{}}`)}}
	anothers := invitationAt(w.Invite(b, nil).URL).Attachments[0]
	Contains(t, Err(accept(linked, unsigned)), "unsigned")
	Contains(t, Err(accept(unsigned, anothers)), "its sender or goal")
	Equal(t, Must(accept(linked, unsigned, anothers, usable, unsigned)).Connection.ID, invitation.Connection)
}

func TestAShortenedLinkInAMailIsAccepted(t *testing.T) {
	w := world.New(t)
	a, b := w.NewNode("A"), w.NewNode("B")
	invitation := w.Invite(a, nil)
	shortener := httptest.NewServer(http.RedirectHandler(invitation.ShortURL, http.StatusFound))
	defer shortener.Close()
	Equal(t, Must(w.Accept(b, "Hello,\n"+shortener.URL+"/x7\n\nThanks")).Connection.ID, invitation.Connection)

	least := `{"id":"1","type":"` + oob.TypeInvitation + `","from":"` + a.DID + `"}`
	Equal(t, Must(w.Accept(b, least)).Peer, a.DID)
}

func TestOnlyADIDKeyNodeAsksWalletsToResolveDIDKey(t *testing.T) {
	w := world.New(t)
	for _, method := range []string{"key", "peer", "web"} {
		n := w.NewNode(method, agentdtest.WithDID(method))
		Equal(t, w.Invite(n, nil).Warning, "")
		for _, request := range []api.InvitationRequest{
			{},
			{Connection: &api.ConnectionTerms{For: world.Customer}},
			{Transaction: &api.TransactionTerms{Asset: world.Asset, Amount: "5"}},
		} {
			request.Plain, request.Anyone = true, true
			invitation := Must(n.CreateInvitation(t.Context(), request))
			m := invitationAt(invitation.URL)
			seen := string(Must(m.MarshalJSON()))
			for _, part := range strings.Split(seen, `"`) { // A signature's header and payload are in base64.
				decoded, _ := b64.DecodeAny(part)
				seen += string(decoded)
			}
			Equal(t, strings.Contains(seen, `"agents"`), len(m.Attachments) > 0)
			Equal(t, strings.Contains(seen, "did:key:"), method == "key")
			Equal(t, strings.Contains(invitation.Warning, "--did peer"), method == "key")
		}
	}
}
