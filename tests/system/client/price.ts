// The test writes the README's request, and the service's address, in place of the two names in capitals.
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

const client = createClient<paths>({ baseUrl: "ADDRESS" });
const { data: job } = await client.POST("/v1/price", { body: REQUEST });
const { data: same } = await client.GET("/v1/jobs/{id}", { params: { path: { id: job!.id } } });
if (same?.kind === "price" && same.result) {
  const value: number = same.result.price.value;
  console.log(value);
}
