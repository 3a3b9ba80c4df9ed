package main

import (
	"crypto/tls"
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Load is the work of the benchmark's client.
type Load struct {
	Wire, Path, Body, Folder string
	Connections, Count       int
}

// runBenchServer does what bench/compare/servers/http.js does.
func runBenchServer(job *Job) {
	routes := http.NewServeMux()
	for _, name := range []string{"small", "bulk"} {
		body := must(os.ReadFile(filepath.Join(job.Root, name)))
		routes.HandleFunc("GET /"+name, func(response http.ResponseWriter, _ *http.Request) {
			response.Header().Set("content-type", "application/octet-stream")
			response.Header().Set("content-length", strconv.Itoa(len(body)))
			response.Write(body)
		})
	}
	routes.HandleFunc("GET /file", func(response http.ResponseWriter, request *http.Request) {
		http.ServeFile(response, request, filepath.Join(job.Root, "file"))
	})
	routes.HandleFunc("PUT /stored", func(response http.ResponseWriter, request *http.Request) {
		checksum := crc32.NewIEEE()
		must(io.Copy(checksum, request.Body))
		fmt.Fprint(response, checksum.Sum32())
	})
	server := &http3.Server{Addr: job.Address, TLSConfig: job.tlsConfig(true), Handler: routes}
	check(server.ListenAndServe())
}

// runBenchClient keeps connections open, each with one request at a time. A round starts when its file appears.
func runBenchClient(job *Job) {
	load := job.Load
	var handshakes atomic.Int64
	config := job.tlsConfig(false)
	config.VerifyConnection = func(tls.ConnectionState) error {
		handshakes.Add(1)
		return nil
	}
	transports := make([]http.RoundTripper, load.Connections)
	for index := range transports {
		transports[index] = load.transport(config.Clone())
		job.checkedGet(transports[index])
	}
	fmt.Println("ready")
	for round := 0; ; round++ {
		waitForFile(filepath.Join(load.Folder, strconv.Itoa(round)))
		var begun atomic.Int64
		var group sync.WaitGroup
		for _, transport := range transports {
			group.Go(func() {
				for begun.Add(1) <= int64(load.Count) {
					job.checkedGet(transport)
				}
			})
		}
		group.Wait()
		if handshakes.Load() != int64(load.Connections) {
			log.Fatal("a connection was lost")
		}
		fmt.Printf("round %d {\"amount\":%d}\n", round, load.Count)
	}
}

func (load *Load) transport(config *tls.Config) http.RoundTripper {
	if load.Wire == "h3" {
		return &http3.Transport{TLSClientConfig: config, QUICConfig: &quic.Config{KeepAlivePeriod: 10 * time.Second}}
	}
	config.NextProtos = nil
	protocols := new(http.Protocols)
	protocols.SetHTTP1(load.Wire == "h1")
	protocols.SetHTTP2(load.Wire == "h2")
	return &http.Transport{TLSClientConfig: config, Protocols: protocols}
}

func (job *Job) checkedGet(transport http.RoundTripper) {
	request := must(http.NewRequest(http.MethodGet, job.Origin+job.Load.Path, nil))
	response := must(transport.RoundTrip(request))
	defer response.Body.Close()
	if body := must(io.ReadAll(response.Body)); response.StatusCode != http.StatusOK || string(body) != job.Load.Body {
		log.Fatalf("wrong response: %d %q", response.StatusCode, body)
	}
}

func waitForFile(name string) {
	for _, err := os.Stat(name); err != nil; _, err = os.Stat(name) {
		time.Sleep(5 * time.Millisecond)
	}
}
