// Package qr draws QR codes and reads them from pictures.
package qr

import (
	"fmt"
	"strings"

	qrcode "github.com/skip2/go-qrcode"
)

// A Code is a QR code with its quiet zone.
type Code struct{ code *qrcode.QRCode }

// New returns the code for text, with less error correction if the text is
// long, since density defeats cameras sooner than damage does.
func New(text string) (Code, error) {
	level := qrcode.Medium
	if len(text) > 300 {
		level = qrcode.Low
	}
	code, err := qrcode.New(text, level)
	if err != nil {
		return Code{}, fmt.Errorf("%d bytes do not fit in a QR code; use the short URL", len(text))
	}
	return Code{code}, nil
}

// PNG returns the code as a picture with eight pixels to a module.
func (c Code) PNG() ([]byte, error) { return c.code.PNG(-8) }

// SVG returns the code as a drawing.
func (c Code) SVG() string {
	modules := c.code.Bitmap()
	var path strings.Builder
	for y, row := range modules {
		for x, dark := range row {
			if dark {
				fmt.Fprintf(&path, "M%d %dh1v1h-1z", x, y)
			}
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[1]d" shape-rendering="crispEdges" role="img" aria-label="QR code">`+
		`<path fill="#fff" d="M0 0h%[1]dv%[1]dH0z"/><path d="%s"/></svg>`, len(modules), path.String())
}

// Text returns the code in block characters, for light text on a dark ground.
func (c Code) Text() string { return c.code.ToSmallString(false) }
