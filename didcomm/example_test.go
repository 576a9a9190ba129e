package didcomm_test

import (
	"fmt"

	"github.com/peeragent/agentd/didcomm"
)

func ExampleAttachment_Content() {
	attachment := didcomm.Attachment{Data: didcomm.AttachmentData{Base64: "aGVsbG8h"}}
	content, err := attachment.Content()
	if err != nil {
		panic(err)
	}
	fmt.Println(string(content))
	// Output: hello!
}
