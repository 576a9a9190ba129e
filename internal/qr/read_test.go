package qr_test

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"testing"

	"github.com/peeragent/agentd/internal/qr"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

const link = "https://a.example/invite?_oobid=5f0e3ffb-3f92-4648-9868-0d6f8889e6f3"

func TestWebPIsRead(t *testing.T) {
	for _, name := range []string{"lossy", "lossless"} {
		data := ReadFile(t, "testdata/"+name+".webp")
		Equal(t, qr.IsPicture(data), true)
		Equal(t, Must(qr.Read(data)), link)
	}
}

// photo returns a JPEG of a grainy, mottled scene, with a code of three pixels to a module at a point.
func photo(t *testing.T, size, at image.Point) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	scene := image.NewGray(image.Rectangle{Max: size})
	for i := range scene.Pix {
		scene.Pix[i] = uint8(60 + (i%size.X/37*(i/size.X/23))%7*20 + random.IntN(24))
	}
	code := Must(png.Decode(bytes.NewReader(Must(Must(qr.New(link)).PNG()))))
	small := image.NewGray(image.Rectangle{Max: code.Bounds().Size().Mul(3).Div(8)})
	for y := range small.Rect.Dy() {
		for x := range small.Rect.Dx() {
			small.Set(x, y, code.At(x*8/3, y*8/3))
		}
	}
	draw.Draw(scene, small.Rect.Add(at), small, image.Point{}, draw.Src)
	var file bytes.Buffer
	OK(t, jpeg.Encode(&file, scene, nil))
	return file.Bytes()
}

func TestASmallCodeInAPhotoIsRead(t *testing.T) {
	Equal(t, Must(qr.Read(photo(t, image.Pt(1600, 600), image.Pt(1201, 333)))), link)
}

func TestASmallCodeIn48MegapixelsIsRead(t *testing.T) {
	Full(t)
	Equal(t, Must(qr.Read(photo(t, image.Pt(8000, 6000), image.Pt(7601, 5333)))), link)
}

func TestUnreadablePicturesAreNamed(t *testing.T) {
	var file bytes.Buffer
	OK(t, jpeg.Encode(&file, image.NewGray(image.Rect(0, 0, 64, 64)), nil))
	huge := bytes.Clone(file.Bytes())
	size := huge[bytes.Index(huge, []byte{0xff, 0xc0})+5:]
	binary.BigEndian.PutUint32(size, 9000<<16|9000)
	for want, data := range map[string][]byte{
		"limit of 70 megapixels": huge,
		"no QR code":             file.Bytes(),
		"HEIC format":            []byte("\x00\x00\x00\x18ftypheic\x00\x00\x00\x00"),
		"damaged":                ReadFile(t, "testdata/lossy.webp")[:100],
	} {
		Equal(t, qr.IsPicture(data), true)
		Contains(t, Err(qr.Read(data)), want)
	}
}
