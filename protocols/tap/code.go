package tap

import (
	"strings"

	"github.com/peeragent/agentd/internal/strictjson"
)

// A Code says why a request was rejected, for a program to act on. It extends
// TAP's Reject, which has only a reason in words.
type Code string

// CodeExpired rejects a request that expired before it was decided.
const CodeExpired Code = "expired"

// UnmarshalJSON reads a code. Another implementation may use the member in its
// own way, so what is not a short word is read as no code.
func (c *Code) UnmarshalJSON(data []byte) error {
	const letters = "abcdefghijklmnopqrstuvwxyz" + upperCase + "0123456789_-."
	var text string
	if strictjson.Decode(data, &text) == nil && len(text) <= 80 && strings.Trim(text, letters) == "" {
		*c = Code(text)
	}
	return nil
}
