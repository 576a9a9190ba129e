package a2a

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
	"github.com/gowebpki/jcs"

	"github.com/peeragent/agentd/internal/strictjson"
)

const signaturesMember = "signatures"

// Algorithms are the signature algorithms that are accepted: every public-key one.
var Algorithms = []jose.SignatureAlgorithm{
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
}

// partialHeader marks a signature that covers only what the A2A SDKs keep of a
// card. They need it, and it must not pass here for one of the whole card.
const partialHeader jose.HeaderKey = "partial"

var (
	standardMembers = strings.Fields(`name description supportedInterfaces provider version documentationUrl capabilities
		securitySchemes securityRequirements defaultInputModes defaultOutputModes skills iconUrl`)
	// requiredMembers stay in the specification's canonical form even when empty.
	requiredMembers = strings.Fields("name description version capabilities defaultInputModes defaultOutputModes skills tags scopes")
)

type signature struct {
	Protected string `json:"protected"`
	Signature string `json:"signature"`
}

// canonical returns the JCS form of the card without its signatures, after reduce.
func (c *Card) canonical(reduce func(map[string]any) any) ([]byte, error) {
	var tree map[string]any
	encoded, err := strictjson.Marshal(c.members)
	if err = cmp.Or(err, strictjson.Decode(encoded, &tree)); err != nil {
		return nil, err
	}
	delete(tree, signaturesMember)
	if encoded, err = strictjson.Marshal(reduce(tree)); err != nil {
		return nil, err
	}
	return jcs.Transform(encoded)
}

func whole(tree map[string]any) any { return tree }

// prune returns a value without what Protocol Buffers take for defaults, or nil if nothing is left.
func prune(value any, keep []string) any {
	switch v := value.(type) {
	case map[string]any:
		for name, member := range v {
			if v[name] = prune(member, keep); v[name] == nil && slices.Contains(keep, name) {
				v[name] = member
			} else if v[name] == nil || (v[name] == false && (name == "required" || name == "pkceRequired")) {
				delete(v, name)
			}
		}
		if len(v) == 0 {
			return nil
		}
	case []any:
		var kept []any
		for _, item := range v {
			if item = prune(item, keep); item != nil {
				kept = append(kept, item)
			}
		}
		if value = kept; kept == nil {
			return nil
		}
	case string:
		if v == "" {
			return nil
		}
	}
	return value
}

// Sign returns the card with a signature over its JCS form and, if the SDKs of
// version 1.0 would reduce it, a second one that they can verify.
func (c *Card) Sign(sign func(payload []byte, headers map[jose.HeaderKey]any) (compact string, err error)) ([]byte, error) {
	if c.members["iss"] != nil || c.members["aud"] != nil || c.members["exp"] != nil {
		return nil, errors.New("the card has a JWT's claims, so its signature could pass for a token")
	}
	all, errAll := c.canonical(whole)
	reduced, errReduced := c.canonical(func(tree map[string]any) any {
		maps.DeleteFunc(tree, func(name string, _ any) bool { return !slices.Contains(standardMembers, name) })
		return prune(tree, nil)
	})
	var signatures []signature
	add := func(payload []byte, headers map[jose.HeaderKey]any) error {
		compact, err := sign(payload, headers)
		protected, rest, _ := strings.Cut(compact, ".")
		signatures = append(signatures, signature{protected, rest[strings.IndexByte(rest, '.')+1:]})
		return err
	}
	err := cmp.Or(errAll, errReduced, add(all, nil))
	if err == nil && c.members["supportedInterfaces"] != nil && !bytes.Equal(all, reduced) {
		err = add(reduced, map[jose.HeaderKey]any{partialHeader: true})
	}
	if err != nil {
		return nil, err
	}
	members := maps.Clone(c.members)
	if members[signaturesMember], err = strictjson.Marshal(signatures); err != nil {
		return nil, err
	}
	return strictjson.Marshal(members)
}

// Verify returns the id of a key that signed the card. keys gives the key set
// for a signature's "jku". A signature that leaves out a member with a value does not count.
func (c *Card) Verify(keys func(jku string) (jose.JSONWebKeySet, error)) (kid string, err error) {
	var signatures []signature
	if strictjson.Decode(c.members[signaturesMember], &signatures) != nil || len(signatures) == 0 || len(signatures) > 8 {
		return "", errors.New("the card is not signed, or has more than 8 signatures")
	}
	for _, s := range signatures {
		kid, failure := c.verify(s, keys)
		if failure == nil {
			return kid, nil
		}
		err = cmp.Or(err, failure)
	}
	return "", err
}

func (c *Card) verify(s signature, keys func(string) (jose.JSONWebKeySet, error)) (string, error) {
	jws, err := jose.ParseSignedCompact(s.Protected+".."+s.Signature, Algorithms)
	if err != nil {
		return "", fmt.Errorf("a signature is malformed: %w", err)
	}
	header := jws.Signatures[0].Protected
	jku, _ := header.ExtraHeaders["jku"].(string)
	set, err := keys(jku)
	if err != nil {
		return "", err
	}
	for _, reduce := range []func(map[string]any) any{
		whole, func(tree map[string]any) any { return prune(tree, requiredMembers) }, func(tree map[string]any) any { return prune(tree, nil) },
	} {
		payload, err := c.canonical(reduce)
		for _, key := range set.Key(header.KeyID) {
			if err == nil && header.ExtraHeaders[partialHeader] == nil && jws.DetachedVerify(payload, key.Public()) == nil {
				return header.KeyID, nil
			}
		}
	}
	return "", fmt.Errorf("the key %.80q did not sign this card, or not all of it", header.KeyID)
}
