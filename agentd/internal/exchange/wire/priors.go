package wire

import (
	"context"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
)

// "from_prior" names one earlier DID, and a node cannot be sure which one a peer
// has: an acknowledgement may be lost, and either side may be restored. So the
// header "from_priors" offers the same proof for each of its latest DIDs.
const (
	headerPriors = "from_priors"
	mostPriors   = 16
)

type priorProof struct {
	DID       string `json:"did"`
	FromPrior string `json:"from_prior"`
}

// offerPriors adds the header to a message that starts a session or announces a rotation.
func (c *Codec) offerPriors(ctx context.Context, peer peers.Peer, m *didcomm.Message) error {
	self := c.Self.Get()
	due := m.FromPrior != "" || m.Type == aps.TypeHello || m.Type == aps.TypeHelloAck
	needless := len(self.Priors) == 0 || (peer.Plain && len(self.Priors) == 1)
	if !due || needless {
		return nil
	}
	var proofs []priorProof
	for _, prior := range self.Priors[:min(len(self.Priors), mostPriors)] {
		token, err := c.Packer.SignRotation(ctx, prior, m.From, self.Rotated)
		if err != nil {
			return err
		}
		proofs = append(proofs, priorProof{prior, token})
	}
	headers := map[string]jsontext.Value{}
	err := m.DecodeExtra(&headers)
	if err != nil {
		return err
	}
	if headers[headerPriors], err = strictjson.Marshal(proofs); err != nil {
		return err
	}
	m.Extra, err = strictjson.Marshal(headers)
	return err
}

// choosePrior makes u.Prior the offered DID that a known peer has now, if there is one.
func (c *Codec) choosePrior(ctx context.Context, u *didcomm.Unpacked) error {
	var headers struct {
		Proofs []priorProof `json:"from_priors"`
	}
	if err := u.Message.DecodeExtra(&headers); err != nil || len(headers.Proofs) > mostPriors {
		return Refuse(CodeInvalid, "%q must list up to %d DIDs, each with its from_prior", headerPriors, mostPriors)
	}
	if len(headers.Proofs) == 0 {
		return nil
	}
	i, err := state.Read(ctx, c.DB, func(tx *state.Tx) (int, error) {
		return slices.IndexFunc(headers.Proofs, func(proof priorProof) bool {
			peer, ok := peers.Find(tx, proof.DID)
			return ok && peer.Stranger == "" && did.Same(peer.DID, proof.DID)
		}), nil
	})
	if err != nil || i < 0 {
		return err
	}
	u.Prior, err = c.Packer.VerifyRotation(ctx, headers.Proofs[i].FromPrior, u.Message.From)
	return err
}
