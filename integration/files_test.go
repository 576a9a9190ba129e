package integration

import (
	"bytes"
	"encoding/json"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode"
	"golang.org/x/text/encoding/unicode"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/integration/harness"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func file(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	OK(t, os.WriteFile(path, content, 0o600))
	return path
}

// asWindowsSaves returns text in UTF-16 with a mark and CRLF.
func asWindowsSaves(text []byte) []byte {
	return Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))))
}

func TestMessageCheckGivesTheDeclaredVerdicts(t *testing.T) {
	t.Parallel()
	n, checked := home(t, "offline"), 0
	for _, path := range Vectors(t, "tap/*/*.json") {
		var vector struct {
			ShouldPass bool
			Message    json.RawMessage
		}
		if OK(t, json.Unmarshal(ReadFile(t, path), &vector)); strings.Contains(path, "caip-identifiers") {
			continue
		}
		checked++
		result := n.run("message", "check", file(t, vector.Message))
		if want := map[bool]int{true: 0, false: 1}[vector.ShouldPass]; result.Code != want || (want == 1) != strings.Contains(result.Stderr, "invalid: ") {
			t.Errorf("%s: %v", path, result)
		}
	}
	Equal(t, checked, 57)
}

func TestOfflineCommandsReadFilesAsWindowsSavesThem(t *testing.T) {
	t.Parallel()
	n := home(t, "offline")
	saved := func(name string) string { return file(t, asWindowsSaves(Vector(t, name))) }
	Contains(t, n.must("passport", "verify", saved("aps/example-passport.json")), "did:key:z6MkkMQw")
	Contains(t, n.must("message", "unpack", saved("didcomm-spec/envelopes/anoncrypt-p-521-xc20p.json"), "--json",
		"--keys", saved("didcomm-spec/bob.keys.json"), "--did-doc", saved("didcomm-spec/alice.did.json"), "--did-doc", saved("didcomm-spec/bob.did.json")),
		`"messagespecificattribute": "and its value"`, `"signer": "did:example:alice#key-1"`)
	altered := bytes.Replace(Vector(t, "aps/example-passport.json"), []byte("Methodical"), []byte("Careless"), 1)
	Contains(t, n.run("passport", "verify", file(t, altered)), "exit 1", "does not verify")
}

// terminalPicture draws the block characters in a command's output as a terminal would.
func terminalPicture(output string) image.Image {
	const size = 4
	picture := image.NewGray(image.Rect(0, 0, 400, 400))
	for row, line := range strings.Split(output[max(0, strings.Index(output, "█")):], "\n") {
		for column, block := range []rune(line) {
			for half, lit := range []bool{block == '█' || block == '▀', block == '█' || block == '▄'} {
				if corner := image.Pt(column*size, (2*row+half)*size); lit {
					draw.Draw(picture, image.Rectangle{corner, corner.Add(image.Pt(size, size))}, image.White, image.Point{}, draw.Src)
				}
			}
		}
	}
	return picture
}

func TestInvitationsInEveryMedium(t *testing.T) {
	t.Parallel()
	a, b := start(t, "a"), start(t, "b")
	terms := file(t, asWindowsSaves([]byte("{\"purposes\": [\"SUPP\"],\n\"limits\": {\"daily\": \"250\", \"currency\": \"USD\"}}\n")))
	path := filepath.Join(t.TempDir(), "code.png")
	create := func() api.Invitation {
		return Must(harness.JSON[api.Invitation](t.Context(), a.Node, "invite", "create", "--for", customer, "--file", terms, "--weekly", "900", "--qr", path))
	}
	decode := func(picture image.Image) string {
		return Must(qrcode.NewQRCodeReader().Decode(Must(gozxing.NewBinaryBitmapFromImage(picture)), nil)).GetText()
	}
	invitation := create()
	code := Must(png.Decode(bytes.NewReader(ReadFile(t, path))))
	Equal(t, decode(code), invitation.ShortURL)
	Equal(t, code.Bounds().Dx()/8 <= 49, true) // version 6 at most, which any camera reads
	Equal(t, decode(terminalPicture(a.must("invite", "show", invitation.ID))), invitation.ShortURL)

	screen := image.NewRGBA(image.Rect(0, 0, 1170, 2532))
	draw.Draw(screen, screen.Rect, image.NewUniform(color.RGBA{30, 34, 44, 255}), image.Point{}, draw.Src)
	draw.Draw(screen, code.Bounds().Add(image.Pt(333, 901)), code, image.Point{}, draw.Src)
	var photo bytes.Buffer
	OK(t, jpeg.Encode(&photo, screen, &jpeg.Options{Quality: 40}))
	Contains(t, b.must("invite", "accept", file(t, photo.Bytes())), invitation.Connection, "250 USD", "900 USD", "SUPP")

	invitation = create()
	wrapped := "<" + invitation.URL[:70] + "\n  " + invitation.URL[70:] + ">\n"
	Contains(t, b.must("invite", "accept", file(t, asWindowsSaves([]byte(wrapped)))), invitation.Connection)

	invitation = create()
	piped := b.Command(t.Context(), "invite", "accept", "-")
	piped.Stdin = strings.NewReader("\ufeff" + invitation.ShortURL + "\r\n")
	Contains(t, string(Must(piped.Output())), invitation.Connection)

	Contains(t, a.run("invite", "create", "--for", customer, "--file", file(t, []byte(`{"limits":{"per_hour":"1","currency":"USD"}}`))), "exit 1", "per_hour")
}
