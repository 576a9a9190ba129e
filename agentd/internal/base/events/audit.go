package events

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/storage"
)

// A hash chain can be rewritten from any point by whoever can write the store.
// A checkpoint is the node's signature on the chain so far, which cannot.
const checkpoints state.Table[api.Checkpoint] = "checkpoints"

func signedText(c api.Checkpoint) []byte {
	return fmt.Appendf(nil, "agentd audit checkpoint\n%d\n%s\n%d\n", c.Seq, c.Hash, c.Time.Unix())
}

// Checkpoint signs the head of the log, unless that is signed already.
func (s *Service) Checkpoint(ctx context.Context) (api.Checkpoint, error) {
	var head Head
	latest, err := state.Read(ctx, s.DB, func(tx *state.Tx) (api.Checkpoint, error) {
		head = Last(tx)
		latest, _ := checkpoints.Get(tx, checkpoints.Index().First(tx, storage.Range{Reverse: true}))
		return latest, nil
	})
	if err != nil || latest.Seq >= head.Seq {
		return latest, err
	}
	signing := s.Self.Get().Signing
	c := api.Checkpoint{Seq: head.Seq, Hash: head.Hash, Time: s.DB.Now().Truncate(time.Second), Key: signing.Key.Public.Multibase()}
	if c.Signature, err = signing.Sign(signedText(c)); err != nil {
		return c, err
	}
	return c, s.DB.Update(ctx, func(tx *state.Tx) error {
		checkpoints.Put(tx, key(c.Seq), c)
		return nil
	})
}

// Verify checks the whole log, its checkpoints, and any checkpoints that the
// operator kept elsewhere. It reads in short snapshots, as the log only grows.
func (s *Service) Verify(ctx context.Context, in api.AuditRequest) (api.Audit, error) {
	var head Head
	due := slices.Clone(in.Checkpoints)
	if err := s.DB.View(ctx, func(tx *state.Tx) error {
		head = Last(tx)
		due = append(due[:len(in.Checkpoints)], state.Records(tx, checkpoints, state.All())...)
		return nil
	}); err != nil {
		return api.Audit{}, err
	}
	slices.SortFunc(due, func(a, b api.Checkpoint) int { return cmp.Compare(a.Seq, b.Seq) })
	v := verifier{due: due, keys: s.Self.Get().EverySigningKey}
	for after := ""; v.Problem == ""; {
		before := after
		err := s.DB.View(ctx, func(tx *state.Tx) error {
			read := 0
			for stored, event := range state.Scan(tx, log, storage.Range{After: before}) {
				if read++; read > 5000 || !v.next(stored, event, head) {
					break
				}
				after = stored
			}
			if after == before && v.Problem == "" {
				v.end(Last(tx))
			}
			return nil
		})
		if errors.Is(err, storage.ErrDamaged) {
			v.Problem = fmt.Sprintf("event %d cannot be read: %v", v.Events+1, err)
		} else if err != nil || after == before {
			return v.result(), err
		}
	}
	return v.result(), nil
}

type verifier struct {
	api.Audit
	due  []api.Checkpoint
	keys []did.PublicKey
}

func (v *verifier) result() api.Audit {
	v.Valid = v.Problem == ""
	return v.Audit
}

func (v *verifier) next(storedKey string, event api.Event, head Head) bool {
	switch sum, err := hash(event); {
	case event.Seq != v.Events+1 || storedKey != key(event.Seq):
		v.Problem = fmt.Sprintf("event %d is missing or out of place", v.Events+1)
	case err != nil || sum != event.Hash || event.ConsentCode != "":
		v.Problem = fmt.Sprintf("event %d was changed", event.Seq)
	case event.Previous != v.Hash || (event.Seq == head.Seq && event.Hash != head.Hash):
		v.Problem = fmt.Sprintf("the chain is broken at event %d: it or the one before was changed", event.Seq)
	default:
		v.Events, v.Hash = event.Seq, event.Hash
	}
	for ; v.Problem == "" && len(v.due) > 0 && v.due[0].Seq <= event.Seq; v.due = v.due[1:] {
		c := v.due[0]
		signer, err := did.ParseMultibase(c.Key)
		if err != nil || !slices.Contains(v.keys, signer) || !ed25519.Verify(signer.Bytes(), signedText(c), c.Signature) {
			v.Problem = fmt.Sprintf("the checkpoint at event %d is not signed by this node", c.Seq)
		} else if c.Hash != event.Hash {
			v.Problem = fmt.Sprintf("the log up to event %d was rewritten after it was signed", c.Seq)
		}
		v.Checkpoints++
	}
	return v.Problem == ""
}

func (v *verifier) end(head Head) {
	if head.Seq != v.Events || len(v.due) > 0 {
		v.Problem = fmt.Sprintf("the log ends at event %d, but it is on record as longer or shorter", v.Events)
	}
}
