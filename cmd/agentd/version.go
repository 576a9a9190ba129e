package main

import (
	"runtime"

	"github.com/urfave/cli/v2"

	"github.com/peeragent/agentd/agentd"
)

// A build describes this binary.
type build struct {
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func versionCommand() *cli.Command {
	return command("version", "print the version of this binary", nil, func(c *call) error {
		this := build{agentd.Version(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
		return output(c, this, func(p *printer, b build) {
			p.say("agentd version %s", b.Version)
			p.say("Built with %s for %s.", b.Go, b.Platform)
			if b.Version == "devel" {
				p.say("Go recorded no commit in this build. To record it, build in a git clone with -buildvcs=true.")
			}
		})
	})
}
