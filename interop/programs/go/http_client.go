package main

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Request is one download or upload, as matrix/work.js describes it.
type Request struct {
	Path, Upload     string
	Pause, ReadAfter time.Duration
}

func runHTTPClient(job *Job) {
	tlsConfig, config := job.tlsConfig(false), job.quicConfig()
	var results []any
	for index, requests := range job.Rounds {
		transport := &http3.Transport{TLSClientConfig: tlsConfig, QUICConfig: config, Dial: job.dial}
		results = append(results, inParallel(requests, func(request Request) object { return job.fetch(transport, request) }))
		if index < len(job.Rounds)-1 {
			time.Sleep(ticketWait)
		}
		check(transport.Close())
	}
	finish(results)
}

func (job *Job) fetch(transport *http3.Transport, request Request) object {
	time.Sleep(request.Pause * time.Millisecond)
	outgoing := must(http.NewRequest(http.MethodGet, job.Origin+request.Path, nil))
	if request.Upload != "" {
		body := bytes.NewReader(must(os.ReadFile(request.Upload)))
		outgoing = must(http.NewRequest(http.MethodPut, job.Origin+request.Path, body))
	} else if job.EarlyData {
		outgoing.Method = http3.MethodGet0RTT
	}
	response, err := transport.RoundTrip(outgoing)
	if _, isReset := errors.AsType[*quic.StatelessResetError](err); isReset && request.Pause > 0 {
		// quic-go leaves it to the application to try again after a server's restart.
		response, err = transport.RoundTrip(outgoing)
	}
	check(err)
	defer response.Body.Close()
	time.Sleep(request.ReadAfter * time.Millisecond)
	result := hashOf(response.Body)
	result["echo"] = response.Header.Get("x-echo")
	return result
}
