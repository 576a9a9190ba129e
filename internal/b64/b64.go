// Package b64 reads and writes the base64 of JOSE and of those who bend it.
package b64

import (
	"encoding/base64"
	"errors"
	"strings"
)

var (
	canonical = base64.RawURLEncoding.Strict()
	toURL     = strings.NewReplacer("+", "-", "/", "_")

	errInvalid = errors.New("invalid base64url")
)

// Encode returns unpadded base64url.
func Encode(data []byte) string { return canonical.EncodeToString(data) }

// Size returns the length of the base64url of n bytes.
func Size(n int) int { return canonical.EncodedLen(n) }

// Append appends what [Encode] returns.
func Append(dst, data []byte) []byte { return canonical.AppendEncode(dst, data) }

// Decode accepts only what [Encode] writes, so no two texts give the same bytes.
func Decode(text string) ([]byte, error) {
	data, err := canonical.AppendDecode(nil, []byte(text))
	if err != nil || Size(len(data)) != len(text) { // The decoder skips line breaks.
		return nil, errInvalid
	}
	return data, nil
}

// DecodeAny also accepts the standard alphabet and padding.
func DecodeAny(text string) ([]byte, error) {
	if data, err := Decode(text); err == nil {
		return data, nil
	}
	if len(text)%4 == 0 {
		text = strings.TrimSuffix(strings.TrimSuffix(text, "="), "=")
	}
	return Decode(toURL.Replace(text))
}
