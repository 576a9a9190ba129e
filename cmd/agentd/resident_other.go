//go:build !linux

package main

func releaseStartUp() {}
