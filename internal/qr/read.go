package qr

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/draw"
	_ "image/jpeg" // the format of photos
	_ "image/png"  // of screenshots
	"iter"
	"slices"
	"time"

	"github.com/makiuchi-d/gozxing"
	reader "github.com/makiuchi-d/gozxing/qrcode"
	_ "golang.org/x/image/webp" // of pictures that browsers and messengers save
)

const (
	mostMegapixels = 70
	patience       = 30 * time.Second

	// A picture of up to wholePixels is searched in one piece.
	wholePixels = 9_000_000
	// Tiles overlap, so that a code which is too small to survive halving lies whole in one.
	tileSide, tileStep = 1280, 768
	// smallestCode is the side of the smallest QR code, in modules.
	smallestCode = 21
)

// formatOf names the format of a picture, or returns "".
func formatOf(data []byte) string {
	at := func(offset int, marks ...string) bool {
		return len(data) > offset && slices.ContainsFunc(marks, func(mark string) bool {
			return bytes.HasPrefix(data[offset:], []byte(mark))
		})
	}
	switch {
	case at(0, "\x89PNG"):
		return "PNG"
	case at(0, "\xff\xd8\xff"):
		return "JPEG"
	case at(0, "RIFF") && at(8, "WEBP"):
		return "WebP"
	case at(4, "ftyphei", "ftyphev", "ftypmif1", "ftypmsf1"):
		return "HEIC"
	case at(4, "ftypavi"):
		return "AVIF"
	case at(0, "GIF87a", "GIF89a"):
		return "GIF"
	case at(0, "II*\x00", "MM\x00*"):
		return "TIFF"
	}
	return ""
}

// IsPicture reports whether data is a picture, even of a format that [Read] only names.
func IsPicture(data []byte) bool { return formatOf(data) != "" }

// Read returns the text of the QR code in a PNG, JPEG or WebP.
func Read(data []byte) (string, error) {
	gray, err := decode(data)
	if err != nil {
		return "", err
	}
	deadline := time.Now().Add(patience)
	for part := range parts(gray) {
		if text, ok := scan(part); ok {
			return text, nil
		}
		if time.Now().After(deadline) {
			break
		}
	}
	return "", errors.New("no QR code can be read in the picture; crop it closer, or paste the URL")
}

// decode returns a picture's brightness.
func decode(data []byte) (*image.Gray, error) {
	size, _, err := image.DecodeConfig(bytes.NewReader(data))
	if format := formatOf(data); errors.Is(err, image.ErrFormat) && format != "" {
		return nil, fmt.Errorf("a picture in the %s format cannot be read; save it as JPEG, PNG or WebP, or take a screenshot of it", format)
	}
	if err != nil {
		return nil, fmt.Errorf("the picture is damaged: %w", err)
	}
	if int64(size.Width)*int64(size.Height) > mostMegapixels*1_000_000 {
		return nil, fmt.Errorf("the picture is larger than the limit of %d megapixels; crop it", mostMegapixels)
	}
	picture, _, err := image.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("the picture is damaged: %w", err)
	}
	bounds := image.Rectangle{Max: picture.Bounds().Size()}
	switch picture := picture.(type) {
	case *image.YCbCr:
		return &image.Gray{Pix: picture.Y, Stride: picture.YStride, Rect: bounds}, nil
	case *image.Gray:
		return &image.Gray{Pix: picture.Pix, Stride: picture.Stride, Rect: bounds}, nil
	}
	gray := image.NewGray(bounds)
	draw.Draw(gray, bounds, image.White, image.Point{}, draw.Src) // behind a transparent ground
	draw.Draw(gray, bounds, picture, picture.Bounds().Min, draw.Over)
	return gray, nil
}

// A part is a rectangle of a picture at one scale.
type part struct {
	picture *image.Gray
	area    image.Rectangle
}

// parts lists where to look, the cheapest first: the whole picture at each
// scale, and then tiles, in which a small code stands out from its surroundings.
func parts(gray *image.Gray) iter.Seq[part] {
	var scales []*image.Gray
	for ; min(gray.Rect.Dx(), gray.Rect.Dy()) >= smallestCode; gray = halve(gray) {
		scales = append(scales, gray)
	}
	slices.Reverse(scales)
	return func(yield func(part) bool) {
		for _, scale := range scales {
			if scale.Rect.Dx()*scale.Rect.Dy() <= wholePixels && !yield(part{scale, scale.Rect}) {
				return
			}
		}
		for _, scale := range scales {
			for _, tile := range tiles(scale.Rect) {
				if tile != scale.Rect && !yield(part{scale, tile}) {
					return
				}
			}
		}
	}
}

func tiles(whole image.Rectangle) (all []image.Rectangle) {
	const overlap = tileSide - tileStep
	for y := 0; y == 0 || y+overlap < whole.Dy(); y += tileStep {
		for x := 0; x == 0 || x+overlap < whole.Dx(); x += tileStep {
			all = append(all, image.Rect(x, y, x+tileSide, y+tileSide).Intersect(whole))
		}
	}
	return all
}

// scan also tries the negative, which is what a terminal with a light theme shows.
func scan(p part) (string, bool) {
	source, err := gozxing.NewPlanarYUVLuminanceSource(p.picture.Pix, p.picture.Stride, p.picture.Rect.Dy(),
		p.area.Min.X, p.area.Min.Y, p.area.Dx(), p.area.Dy(), false)
	if err != nil {
		return "", false
	}
	hints := []gozxing.DecodeHintType{gozxing.DecodeHintType_TRY_HARDER, gozxing.DecodeHintType_PURE_BARCODE}
	for _, luminance := range []gozxing.LuminanceSource{source, source.Invert()} {
		bitmap, err := gozxing.NewBinaryBitmap(gozxing.NewHybridBinarizer(luminance))
		if err != nil {
			continue
		}
		for _, hint := range hints {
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
