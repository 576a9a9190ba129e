package tap

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/decred/dcrd/dcrec/secp256k1/v4/ecdsa"
	"golang.org/x/crypto/sha3"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
)

// cacao is a CAIP-74 capability: a Sign-In with Ethereum message (EIP-4361)
// and its signature.
type cacao struct {
	Payload struct {
		Domain    string   `json:"domain"`
		Issuer    string   `json:"iss"`
		Audience  string   `json:"aud"`
		Version   Nonce    `json:"version"`
		Nonce     Nonce    `json:"nonce"`
		IssuedAt  string   `json:"iat"`
		Expires   string   `json:"exp"`
		NotBefore string   `json:"nbf"`
		RequestID string   `json:"requestId"`
		Statement string   `json:"statement"`
		Resources []string `json:"resources"`
	} `json:"p"`
	Signature struct {
		Type  string `json:"t"`
		Value string `json:"s"`
	} `json:"s"`
}

// readCACAO fails unless the proof is of the one form that can be verified.
func readCACAO(proof []byte) (c cacao, err error) {
	if err := strictjson.Unmarshal(proof, &c); err != nil {
		return c, err
	}
	_, account := c.issuer()
	onEVM := strings.HasPrefix(c.Payload.Issuer, pkhPrefix+evmPrefix) && isEVMAddress(account)
	if c.Signature.Type != "eip191" || !onEVM {
		return c, errors.New("only an eip191 signature of an EVM account can be verified")
	}
	return c, nil
}

// cacaoOf returns the first of a message's attachments that can be verified.
func cacaoOf(m *didcomm.Message) (cacao, bool) {
	for _, attachment := range m.Attachments {
		content, err := attachment.Content()
		if err != nil {
			continue
		}
		if c, err := readCACAO(content); err == nil {
			return c, true
		}
	}
	return cacao{}, false
}

// VerifyRelationship checks the CACAO by which an EVM account confirms whom
// it acts for (TAIP-9).
func VerifyRelationship(proof []byte, agent Agent, now time.Time) error {
	c, err := readCACAO(proof)
	if err != nil {
		return err
	}
	return c.verify(agent, now)
}

// VerifyConfirmation reports whether a ConfirmRelationship about agent is proved.
// A false proof is an error. One of a form that cannot be verified proves nothing.
func VerifyConfirmation(m *didcomm.Message, agent Agent, now time.Time) (proved bool, err error) {
	c, verifiable := cacaoOf(m)
	if !verifiable {
		return false, nil
	}
	err = c.verify(agent, now)
	return err == nil, err
}

func (c cacao) issuer() (chain, account string) {
	chain, account, _ = strings.Cut(strings.TrimPrefix(c.Payload.Issuer, pkhPrefix+evmPrefix), ":")
	return chain, account
}

// states fails unless the proof, true or not, is about the agent and whom it acts for.
func (c cacao) states(agent Agent) error {
	p := c.Payload
	words := strings.FieldsFunc(p.Statement, func(r rune) bool { return r == ' ' || r == ',' })
	unnamed := func(party string) bool {
		return !SameID(party, p.Audience) && !slices.Contains(words, party) && !slices.Contains(words, party+".")
	}
	switch {
	case !SameID(p.Issuer, agent.ID):
		return errors.New("the proof is from another account")
	case slices.ContainsFunc(agent.For, unnamed):
		return errors.New("the proof does not name whom the agent acts for")
	}
	return nil
}

func (c cacao) verify(agent Agent, now time.Time) error {
	if err := c.states(agent); err != nil {
		return err
	}
	p := c.Payload
	expires, errExpires := time.Parse(time.RFC3339, p.Expires)
	starts, errStarts := time.Parse(time.RFC3339, p.NotBefore)
	late := p.Expires != "" && (errExpires != nil || !now.Before(expires))
	early := p.NotBefore != "" && (errStarts != nil || now.Before(starts))
	if late || early {
		return errors.New("the proof is not valid at this time")
	}
	chain, account := c.issuer()
	if !strings.EqualFold(recoverAccount(c.message(chain, account), c.Signature.Value), account) {
		return errors.New("the proof's signature does not verify")
	}
	return nil
}

// message returns the text that the wallet showed and signed.
func (c cacao) message(chain, account string) string {
	p := c.Payload
	text := p.Domain + " wants you to sign in with your Ethereum account:\n" + account + "\n\n"
	if p.Statement != "" {
		text += p.Statement + "\n"
	}
	text += fmt.Sprintf("\nURI: %s\nVersion: %s\nChain ID: %s\nNonce: %s\nIssued At: %s", p.Audience, p.Version, chain, p.Nonce, p.IssuedAt)
	var optional strings.Builder
	for _, line := range [][2]string{{"Expiration Time", p.Expires}, {"Not Before", p.NotBefore}, {"Request ID", p.RequestID}} {
		if line[1] != "" {
			optional.WriteString("\n" + line[0] + ": " + line[1])
		}
	}
	if len(p.Resources) > 0 {
		optional.WriteString("\nResources:\n- " + strings.Join(p.Resources, "\n- "))
	}
	return text + optional.String()
}

// recoverAccount returns the account that signed message by EIP-191, or "".
func recoverAccount(message, signatureHex string) string {
	signature, err := hex.DecodeString(strings.TrimPrefix(signatureHex, "0x"))
	if err != nil || len(signature) != 65 {
		return ""
	}
	const recoveryBase = 27
	digest := keccak(fmt.Appendf(nil, "\x19Ethereum Signed Message:\n%d%s", len(message), message))
	key, _, err := ecdsa.RecoverCompact(append([]byte{recoveryBase + signature[64]%recoveryBase}, signature[:64]...), digest)
	if err != nil {
		return ""
	}
	return "0x" + hex.EncodeToString(keccak(key.SerializeUncompressed()[1:])[12:])
}

func keccak(data []byte) []byte {
	hash := sha3.NewLegacyKeccak256()
	hash.Write(data)
	return hash.Sum(nil)
}
