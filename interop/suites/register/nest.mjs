// A NestJS app that knows nothing of Quillon. Without a compiler, decorators are plain calls.
import { readFileSync } from 'node:fs';
import 'reflect-metadata';
import { Body, Controller, Module, Post, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

class Echo {
  echo(req, body) {
    return { version: req.httpVersion, body };
  }
}
Req()(Echo.prototype, 'echo', 0);
Body()(Echo.prototype, 'echo', 1);
Post()(Echo.prototype, 'echo', Object.getOwnPropertyDescriptor(Echo.prototype, 'echo'));
Controller()(Echo);
class App {}
Module({ controllers: [Echo] })(App);

const [key, cert] = process.argv.slice(2).map((file) => readFileSync(file));
const app = await NestFactory.create(App, { httpsOptions: { key, cert }, logger: false });
await app.listen(0, '127.0.0.1');
process.on('SIGTERM', () => app.close());
console.log(`port ${app.getHttpServer().address().port}`);
