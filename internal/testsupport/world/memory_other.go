//go:build !linux

package world

func keepFilesInMemory() {}
