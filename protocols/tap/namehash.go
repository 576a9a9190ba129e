package tap

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/language"
)

// NameHash returns TAIP-12's hash of a name: the hex SHA-256 of the name in upper
// case, with no white space. The casing is Unicode's full one, in which "ß" is "SS".
func NameHash(name string) string {
	joined := strings.Join(strings.Fields(name), "")
	sum := sha256.Sum256([]byte(cases.Upper(language.Und).String(joined)))
	return hex.EncodeToString(sum[:])
}
