package payments_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/internal/testsupport/world"
)

// guideForm drops from a message what differs between runs: white space, times and signatures.
func guideForm(message []byte) string {
	var compact bytes.Buffer
	if err := json.Compact(&compact, message); err != nil {
		return err.Error()
	}
	varying := regexp.MustCompile(`("(?:created_time|expires_time|expiry|payload|protected|signature|kid)":)(?:\d+|"[^"]*")`)
	return varying.ReplaceAllString(compact.String(), "${1}0")
}

func TestTheMessagesOfTheWalletGuide(t *testing.T) {
	testenv.Full(t)
	w := world.New(t)
	shop := w.NewNode("Shop")
	wallet := w.Stranger(shop)
	page := testenv.ReadFile(t, filepath.Join(testenv.Root(), "docs", "wallets.md"))
	blocks := regexp.MustCompile("(?s)```json\n(.*?)```").FindAllSubmatch(page, -1)
	testenv.Equal(t, len(blocks), 5)

	invitation := testenv.Must(shop.CreateInvitation(t.Context(), api.InvitationRequest{
		Plain: true, Anyone: true,
		Transaction: &api.TransactionTerms{Type: "Payment", Asset: "eip155:1/slip44:60", Amount: "0.01"},
	}))
	// ids holds each real id, and then the guide's short form of it.
	ids := []string{
		shop.DID, "did:key:z6MkShop", wallet.DID, "did:key:z6MkWallet", shop.Endpoint, "http://127.0.0.1:8470/didcomm",
		invitation.ID, "invitation-1", invitation.Transaction, "payment-1",
	}
	shows := func(block int, message []byte) {
		t.Helper()
		got := strings.NewReplacer(ids...).Replace(string(message))
		if guideForm([]byte(got)) != guideForm(blocks[block][1]) {
			t.Errorf("block %d differs from the node's message: %s", block, got)
		}
	}
	play := func(block int) {
		t.Helper()
		text := string(blocks[block][1])
		for i := 0; i < len(ids); i += 2 {
			text = strings.ReplaceAll(text, ids[i+1], ids[i])
		}
		m := testenv.Must(didcomm.ParseMessage([]byte(text)))
		m.Created = didcomm.TimeOf(w.Now())
		testenv.Equal(t, wallet.Send(m).Status, http.StatusAccepted)
	}

	scanned := []byte(world.Fetch(t, http.MethodGet, invitation.ShortURL, "", "Accept", "application/json").Body)
	shows(0, scanned)
	signed := testenv.Must(testenv.Must(didcomm.ParseMessage(scanned)).Attachments[0].Content())
	shows(1, testenv.Must(strictjson.Marshal(wallet.Open(signed).Message)))

	play(2)
	testenv.Must(shop.ApproveTransaction(t.Context(), invitation.Transaction, api.TransactionApproval{
		Address: "eip155:1:0x2222222222222222222222222222222222222222",
	}))
	answers := wallet.Collect()
	testenv.Equal(t, len(answers), 1)
	ids = append(ids, answers[0].ID, "shop-1")
	shows(3, testenv.Must(strictjson.Marshal(answers[0])))

	play(4)
	w.TxIs(shop, invitation.Transaction, "settled")
}
