// Package qr draws QR codes and reads them from pictures.
package qr

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/draw"
	_ "image/jpeg" // a format of screenshots
	_ "image/png"  // the other
	"strings"

	"github.com/makiuchi-d/gozxing"
	reader "github.com/makiuchi-d/gozxing/qrcode"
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

// IsPicture reports whether data is a PNG or a JPEG.
func IsPicture(data []byte) bool {
	return bytes.HasPrefix(data, []byte("\x89PNG")) || bytes.HasPrefix(data, []byte("\xff\xd8\xff"))
}

// Read returns the text of the QR code in a PNG or JPEG.
func Read(data []byte) (string, error) {
	const mostPixels = 40_000_000
	size, _, err := image.DecodeConfig(bytes.NewReader(data))
	if err == nil && int64(size.Width)*int64(size.Height) > mostPixels {
		return "", fmt.Errorf("the picture is larger than the limit of %d pixels; crop it", mostPixels)
	}
	picture, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return "", fmt.Errorf("the picture is damaged: %w", err)
	}
	gray := image.NewGray(image.Rectangle{Max: picture.Bounds().Size()})
	draw.Draw(gray, gray.Rect, image.White, image.Point{}, draw.Src) // behind a transparent ground
	draw.Draw(gray, gray.Rect, picture, picture.Bounds().Min, draw.Over)
	for ; min(gray.Rect.Dx(), gray.Rect.Dy()) >= 21; gray = halve(gray) {
		if text, ok := scan(gray); ok {
			return text, nil
		}
	}
	return "", errors.New("no QR code can be read in the picture; crop it closer, or paste the URL")
}

// scan also tries the negative, which is what a terminal with a light theme shows.
func scan(gray *image.Gray) (string, bool) {
	source := gozxing.NewLuminanceSourceFromImage(gray)
	for _, luminance := range []gozxing.LuminanceSource{source, source.Invert()} {
		for _, hint := range []gozxing.DecodeHintType{gozxing.DecodeHintType_TRY_HARDER, gozxing.DecodeHintType_PURE_BARCODE} {
			bitmap, err := gozxing.NewBinaryBitmap(gozxing.NewHybridBinarizer(luminance))
			if err != nil {
				continue
			}
			if result, err := reader.NewQRCodeReader().Decode(bitmap, map[gozxing.DecodeHintType]any{hint: true}); err == nil {
				return result.GetText(), true
			}
		}
	}
	return "", false
}

// halve averages each square of four pixels, which smooths a JPEG's noise and
// the gaps between a terminal's lines.
func halve(large *image.Gray) *image.Gray {
	small := image.NewGray(image.Rectangle{Max: large.Rect.Size().Div(2)})
	for y := range small.Rect.Dy() {
		for x := range small.Rect.Dx() {
			i := large.PixOffset(2*x, 2*y)
			sum := uint(large.Pix[i]) + uint(large.Pix[i+1]) + uint(large.Pix[i+large.Stride]) + uint(large.Pix[i+large.Stride+1])
			small.Pix[small.PixOffset(x, y)] = uint8(sum / 4) //nolint:gosec // A mean of bytes.
		}
	}
	return small
}
