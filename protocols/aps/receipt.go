package aps

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
)

// The message types that collect receipts.
const (
	TypeReceiptRequest = Protocol + "/A2A-ReceiptRequest"
	TypeReceipts       = Protocol + "/A2A-Receipts"
)

// The actions of a transaction's decision, which an agent takes in its own
// right and so with no token.
const (
	ActionAuthorize = "tap:authorize"
	ActionReject    = "tap:reject"
)

// MaxWorkflowID is the longest workflow id, in bytes.
const MaxWorkflowID = 300

// A Receipt is a WorkReceipt (section 23.5.1).
type Receipt struct {
	Type     string `json:"type"`
	ID       string `json:"id"`
	Workflow string `json:"workflow_id"`
	Sequence int64  `json:"sequence"`
	Agent    string `json:"agent_did"`
	// Parent is null in a first receipt and in a fan-in, which has ParentIDs.
	Parent     *string   `json:"parent_receipt_id"`
	ParentIDs  []string  `json:"parent_receipt_ids,omitempty"`
	Action     string    `json:"action"`
	InputHash  string    `json:"input_hash"`
	OutputHash string    `json:"output_hash"`
	Token      string    `json:"capability_token_id,omitempty"`
	Usage      Usage     `json:"resource_usage"`
	Timestamp  time.Time `json:"timestamp"`
	// Client is whom the work was done for, and Failure is set if it failed.
	Client  string `json:"client_did,omitempty"`
	Failure string `json:"failure,omitempty"`
}

// Usage is what one piece of work consumed.
type Usage struct {
	Tokens     int64 `json:"tokens_consumed"`
	Cost       Cost  `json:"cost,omitzero"`
	DurationMS int64 `json:"duration_ms"`
}

const receiptType = "WorkReceipt"

// NewReceipt returns the receipt of work that follows parents, with its place
// in the graph filled in. input is used only if there are no parents.
func NewReceipt(id, workflow string, parents []Receipt, inputHash string, at time.Time) Receipt {
	r := Receipt{Type: receiptType, ID: "urn:aps:wr:" + id, Workflow: workflow, Sequence: 1, InputHash: inputHash, Timestamp: stamp(at)}
	for _, parent := range parents {
		r.ParentIDs, r.Sequence, r.InputHash = append(r.ParentIDs, parent.ID), max(r.Sequence, parent.Sequence+1), InputHash(parents)
	}
	if len(parents) == 1 {
		r.Parent, r.ParentIDs = &parents[0].ID, nil
	}
	return r
}

// Parents returns the ids of the receipts that r depends on.
func (r Receipt) Parents() []string {
	if r.Parent != nil && !slices.Contains(r.ParentIDs, *r.Parent) {
		return append([]string{*r.Parent}, r.ParentIDs...)
	}
	return r.ParentIDs
}

// InputHash returns the input hash of work that follows parents: one parent's
// output hash or, in a fan-in, the digest of their output hashes, in the order
// of parent_receipt_ids and each followed by a line feed.
func InputHash(parents []Receipt) string {
	if len(parents) == 1 {
		return parents[0].OutputHash
	}
	var lines strings.Builder
	for _, parent := range parents {
		lines.WriteString(parent.OutputHash + "\n")
	}
	return Digest([]byte(lines.String()))
}

// Signer implements [Claims].
func (r Receipt) Signer() string { return r.Agent }

func (Receipt) signing() (string, time.Time) { return "signature", time.Time{} }

func (r Receipt) validate() error {
	if r.ID == "" || len(r.ID) > 128 || r.Workflow == "" || len(r.Workflow) > MaxWorkflowID || r.Sequence < 1 || r.Timestamp.IsZero() {
		return errors.New("a receipt has an id, a workflow_id, a sequence from 1 and a timestamp")
	}
	return expect(r.Type, receiptType, r.Agent)
}

// A Workflow is the receipts of one workflow, and the tokens they name.
type Workflow struct {
	ID       string            `json:"workflow_id"`
	Receipts []Signed[Receipt] `json:"receipts"`
	Tokens   []Signed[Token]   `json:"tokens"`
	// Revocations are those of its tokens that the exporting node knows of.
	Revocations []Signed[TokenRevocation] `json:"revocations,omitempty"`
}

// Add takes in what w does not have yet.
func (w *Workflow) Add(receipts []Signed[Receipt], tokens []Signed[Token]) {
	w.Receipts, w.Tokens = union(w.Receipts, receipts), union(w.Tokens, tokens)
	slices.SortStableFunc(w.Receipts, func(a, b Signed[Receipt]) int { return cmp.Compare(a.Claims.Sequence, b.Claims.Sequence) })
}

func union[T Claims](have, more []Signed[T]) []Signed[T] {
	seen := map[string]bool{}
	return slices.DeleteFunc(slices.Concat(have, more), func(s Signed[T]) bool {
		key := s.Hash() + string(s.signature)
		defer func() { seen[key] = true }()
		return seen[key]
	})
}

// Documents finds the DID documents that signatures are checked against.
type Documents func(id string) (*did.Document, error)

func verifyWith[T Claims](documents Documents, s Signed[T]) error {
	if s.IsZero() {
		return errors.New("it is not signed")
	}
	signer, err := documents(s.Claims.Signer())
	if err == nil {
		_, err = s.Verify(signer)
	}
	return err
}

// A BrokenLink is the first receipt of a workflow that fails verification.
type BrokenLink struct {
	Receipt string
	// Step is that of section 23.5.3: 1 collection, 2 signature, 3 hashes, 4 token.
	Step  int
	Cause error
}

func (b *BrokenLink) Error() string {
	return fmt.Sprintf("the workflow is broken at receipt %s, in step %d (%s): %v",
		b.Receipt, b.Step, []string{"collection", "signature", "hashes", "capability token"}[b.Step-1], b.Cause)
}

func (b *BrokenLink) Unwrap() error { return b.Cause }

// Verify takes the four steps of section 23.5.3. It fails with a [*BrokenLink].
func (w *Workflow) Verify(documents Documents) error {
	if len(w.Receipts) == 0 {
		return errors.New("the workflow has no receipts")
	}
	byID := map[string]Receipt{}
	for _, signed := range w.Receipts {
		r := signed.Claims
		if _, twice := byID[r.ID]; twice || r.Workflow != w.ID {
			return &BrokenLink{r.ID, 1, errors.New("it belongs to another workflow, or another receipt has its id")}
		}
		if err := verifyWith(documents, signed); err != nil {
			return &BrokenLink{r.ID, 2, err}
		}
		byID[r.ID] = r
	}
	for _, signed := range w.Receipts {
		r := signed.Claims
		var parents []Receipt
		for _, id := range r.Parents() {
			// Rising sequence numbers also rule out a cycle.
			if parents = append(parents, byID[id]); byID[id].ID == "" || byID[id].Sequence >= r.Sequence {
				return &BrokenLink{r.ID, 1, fmt.Errorf("its parent %s is missing, or does not come before it", id)}
			}
		}
		if parents != nil && r.InputHash != InputHash(parents) {
			return &BrokenLink{r.ID, 3, fmt.Errorf("its input is not the output of %s", strings.Join(r.Parents(), " and "))}
		}
		if err := w.verifyAuthority(r, documents); err != nil {
			return &BrokenLink{r.ID, 4, err}
		}
	}
	return nil
}

func (w *Workflow) verifyAuthority(r Receipt, documents Documents) error {
	if r.Token == "" && (r.Action == ActionAuthorize || r.Action == ActionReject) {
		return nil
	}
	// Issuers choose their ids, so several tokens may have this one.
	err := fmt.Errorf("the token %q is missing", r.Token)
	for _, leaf := range w.Tokens {
		if leaf.Claims.ID != r.Token {
			continue
		}
		chain := w.chainTo(leaf)
		err = cmp.Or(chain.authorizes(r, documents), w.unrevoked(chain, r.Timestamp, documents))
		if err == nil {
			break
		}
	}
	return err
}

func (w *Workflow) chainTo(leaf Signed[Token]) Chain {
	chain := Chain{leaf}
	for len(chain) <= maxChain {
		i := slices.IndexFunc(w.Tokens, func(t Signed[Token]) bool { return chain.Root().Parent != "" && t.Hash() == chain.Root().Parent })
		if i < 0 {
			break
		}
		chain = slices.Insert(chain, 0, w.Tokens[i])
	}
	return chain
}

func (c Chain) authorizes(r Receipt, documents Documents) error {
	if err := c.Verify(documents); err != nil {
		return err
	}
	if err := c.Permits(Capability(r.Action), r.Workflow, r.Timestamp); err != nil {
		return err
	}
	const skew = 5 * time.Minute
	// The agent holds the token itself, or owns the capability and worked for the holder.
	holder := c.Leaf().Subject
	if !did.Same(holder, r.Agent) && (!did.Same(c.Root().Issuer, r.Agent) || !did.Same(holder, r.Client)) {
		return errors.New("the token is not this agent's, nor from this agent to its client")
	}
	if c.Leaf().Issued.After(r.Timestamp.Add(skew)) {
		return errors.New("the token was issued after the work was done")
	}
	return nil
}

// Verify checks the signature of every token.
func (c Chain) Verify(documents Documents) error {
	for _, token := range c {
		if err := verifyWith(documents, token); err != nil {
			return fmt.Errorf("the token %s: %w", token.Claims.ID, err)
		}
	}
	return nil
}
